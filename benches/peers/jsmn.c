/* A libFuzzer harness for jsmn. The first byte chooses the room for tokens, or none to only count. */
#include <stddef.h>
#include <stdint.h>

#include "/usr/include/jsmn.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    jsmn_parser parser;
    jsmntok_t tokens[32];
    if (size == 0)
        return 0;
    unsigned room = data[0] % 33;
    jsmn_init(&parser);
    jsmn_parse(&parser, (const char *)data + 1, size - 1, room ? tokens : NULL, room);
    return 0;
}
