/* A libFuzzer harness for bzip2. The first bytes choose a part of the library, and its settings. */
#include <stdint.h>
#include <stdio.h>

#include "bzlib.h"

enum { SETTINGS = 4, ROOM = 1 << 16 };
static char packed[ROOM], unpacked[ROOM];

static void through_a_file(const uint8_t *set, char *data, size_t size)
{
    int error;
    FILE *file = fmemopen(packed, ROOM, "w+");
    if (set[0] & 1) {
        BZFILE *writer = BZ2_bzWriteOpen(&error, file, 1, 0, set[1] % 251);
        BZ2_bzWrite(&error, writer, data, size);
        BZ2_bzWriteClose(&error, writer, 0, NULL, NULL);
    } else
        fwrite(data, 1, size, file);
    rewind(file);
    BZFILE *reader = BZ2_bzReadOpen(&error, file, 0, set[2] & 1, NULL, 0);
    for (int call = 0; call < 100 && error == BZ_OK; call++)
        BZ2_bzRead(&error, reader, unpacked, 1 + set[1]);
    BZ2_bzReadClose(&error, reader);
    fclose(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < SETTINGS)
        return 0;
    const uint8_t *set = data + 1;
    char *rest = (char *)data + SETTINGS;
    unsigned packed_size = ROOM, unpacked_size = ROOM;
    size -= SETTINGS;
    switch (data[0] % 3) {
    case 0: BZ2_bzBuffToBuffDecompress(unpacked, &unpacked_size, rest, size, set[0] & 1, 0); break;
    case 1:
        BZ2_bzBuffToBuffCompress(packed, &packed_size, rest, size, 1, 0, set[1] % 251);
        BZ2_bzBuffToBuffDecompress(unpacked, &unpacked_size, packed, packed_size, set[0] & 1, 0);
        break;
    default: through_a_file(set, rest, size);
    }
    return 0;
}
