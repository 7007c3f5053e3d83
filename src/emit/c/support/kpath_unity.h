/* Runs tests under Unity, each in a process of its own so that it starts from fresh state. */
#ifndef KPATH_UNITY_H
#define KPATH_UNITY_H

#include "kpath_test.h"

#include "unity.h"

void setUp(void) {}
void tearDown(void) {}

#define KPATH_UNITY_TEST(body) \
    do { \
        const char *kpath_failure = kpath_run_isolated(body); \
        if (kpath_failure) \
            TEST_FAIL_MESSAGE(kpath_failure); \
    } while (0)

#endif
