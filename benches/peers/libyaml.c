/* A libFuzzer harness for libyaml. The first byte chooses tokens, events or documents, and a style.
 * Events and documents are written out again. */
#include <stdint.h>

#include "yaml.h"

static int discard(void *context, unsigned char *buffer, size_t size) { return 1; }

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    yaml_parser_t parser;
    yaml_emitter_t emitter;
    if (size == 0)
        return 0;
    yaml_parser_initialize(&parser);
    yaml_parser_set_input_string(&parser, data + 1, size - 1);
    yaml_emitter_initialize(&emitter);
    yaml_emitter_set_output(&emitter, discard, NULL);
    yaml_emitter_set_canonical(&emitter, data[0] >> 2 & 1);
    yaml_emitter_set_unicode(&emitter, data[0] >> 3 & 1);
    yaml_emitter_set_width(&emitter, data[0] & 16 ? 10 : -1);
    yaml_emitter_set_encoding(&emitter, data[0] >> 6);
    int goes_on = 1;
    while (goes_on && data[0] % 4 == 0) {
        yaml_token_t token;
        goes_on = yaml_parser_scan(&parser, &token) && token.type != YAML_STREAM_END_TOKEN;
        yaml_token_delete(&token);
    }
    while (goes_on && data[0] % 4 == 1) {
        yaml_document_t document;
        if (!yaml_parser_load(&parser, &document))
            break;
        goes_on = yaml_document_get_root_node(&document) != NULL;
        goes_on &= yaml_emitter_dump(&emitter, &document);
    }
    while (goes_on && data[0] % 4 > 1) {
        yaml_event_t event;
        if (!yaml_parser_parse(&parser, &event))
            break;
        goes_on = event.type != YAML_STREAM_END_EVENT;
        goes_on &= yaml_emitter_emit(&emitter, &event);
    }
    yaml_emitter_delete(&emitter);
    yaml_parser_delete(&parser);
    return 0;
}
