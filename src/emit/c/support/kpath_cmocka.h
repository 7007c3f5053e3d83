/* Runs tests under cmocka, each in a process of its own so that it starts from fresh state. */
#ifndef KPATH_CMOCKA_H
#define KPATH_CMOCKA_H

#include "kpath_test.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static void kpath_isolated(void **kpath_body)
{
    const char *kpath_failure = kpath_run_isolated((void (*)(void))*kpath_body);
    _assert_true(!kpath_failure, kpath_failure, __BASE_FILE__, __LINE__);
}

#define KPATH_CMOCKA_TEST(body) {KPATH_NAME(#body), kpath_isolated, NULL, NULL, __extension__(void *) body}

#endif
