/* A libFuzzer harness for zlib. The first bytes choose a part of the library, and its settings. */
#define _GNU_SOURCE
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#include "zlib.h"

enum { SETTINGS = 6, ROOM = 1 << 16, MOST_CALLS = 200 };
static uint8_t out[ROOM], back[ROOM];

static void inflate_in_pieces(const uint8_t *set, const uint8_t *data, size_t size)
{
    static const int windows[] = {15, -15, 31, 47, 9, 0};
    uint8_t text[3][16];
    gz_header header = {.extra = text[0], .extra_max = 16, .name = text[1], .name_max = 16,
                        .comment = text[2], .comm_max = 16};
    z_stream stream = {.next_in = (Bytef *)data};
    if (inflateInit2(&stream, windows[set[0] % 6]) != Z_OK)
        return;
    inflateGetHeader(&stream, &header);
    for (int call = 0, status = Z_OK; call < MOST_CALLS && status == Z_OK; call++) {
        size_t left = data + size - stream.next_in;
        stream.avail_in = set[1] && set[1] < left ? set[1] : left;
        stream.next_out = out;
        stream.avail_out = set[2] ? set[2] : ROOM;
        status = inflate(&stream, set[3] % 7);
        if (status == Z_NEED_DICT)
            status = inflateSetDictionary(&stream, set, 4);
        else if (status == Z_DATA_ERROR)
            status = inflateSync(&stream);
    }
    inflateEnd(&stream);
}

static void deflate_in_pieces(const uint8_t *set, const uint8_t *data, size_t size)
{
    static const int windows[] = {15, -15, 31, 9, -9, 25};
    gz_header header = {.extra = (Bytef *)set, .extra_len = 4, .name = (Bytef *)"name",
                        .comment = (Bytef *)"comment", .hcrc = 1};
    z_stream stream = {.next_in = (Bytef *)data};
    if (deflateInit2(&stream, set[0] % 10, Z_DEFLATED, windows[set[1] % 6], 1 + set[2] % 9,
                     set[3] % 5) != Z_OK)
        return;
    if (set[4] & 1)
        deflateSetHeader(&stream, &header);
    if (set[4] & 2)
        deflateSetDictionary(&stream, data, size / 2);
    deflateBound(&stream, size);
    for (int call = 0, status = Z_OK; call < MOST_CALLS && status != Z_STREAM_END; call++) {
        size_t left = data + size - stream.next_in;
        stream.avail_in = left > 16 ? left / 2 : left;
        stream.next_out = out;
        stream.avail_out = set[4] & 4 ? 7 : ROOM;
        if (call == 1 && set[4] & 8)
            deflateParams(&stream, set[0] / 26, set[3] / 52);
        status = deflate(&stream, left > 16 ? set[4] / 64 : Z_FINISH);
    }
    deflateEnd(&stream);
}

static unsigned no_more(void *context, unsigned char **buffer) { return 0; }
static int discard(void *left, unsigned char *data, unsigned size) { return --*(int *)left < 0; }

static void inflate_back(const uint8_t *data, size_t size)
{
    z_stream stream = {.next_in = (Bytef *)data, .avail_in = size};
    int left = 4;
    if (inflateBackInit(&stream, 15, out) != Z_OK)
        return;
    inflateBack(&stream, no_more, NULL, discard, &left);
    inflateBackEnd(&stream);
}

static void gzip_file(const uint8_t *set, const uint8_t *data, size_t size)
{
    static const char *const modes[] = {"wb", "wb1f", "wb9h", "wT"};
    int descriptor = memfd_create("gz", 0);
    gzFile file = gzdopen(dup(descriptor), modes[set[0] % 4]);
    if (set[1] & 1) {
        gzwrite(file, data, size);
        gzputc(file, set[2]);
        gzsetparams(file, set[2] % 10, set[3] % 5);
        gzseek(file, set[3], SEEK_CUR);
        gzprintf(file, "%d\n", set[2]);
        gzflush(file, set[4] % 5);
        gzputs(file, "end");
    } else if (write(descriptor, data, size) < 0)
        return;
    gzclose(file);
    lseek(descriptor, 0, SEEK_SET);
    file = gzdopen(descriptor, "rb");
    gzbuffer(file, 8 + set[1]);
    gzungetc(gzgetc(file), file);
    gzgets(file, (char *)out, 1 + set[2]);
    gzseek(file, set[3], SEEK_SET);
    gzread(file, out, ROOM);
    gzerror(file, NULL);
    gzclose(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < SETTINGS)
        return 0;
    const uint8_t *set = data + 1, *rest = data + SETTINGS;
    uLongf packed = ROOM, unpacked = ROOM;
    size -= SETTINGS;
    switch (data[0] % 5) {
    case 0: inflate_in_pieces(set, rest, size); break;
    case 1: deflate_in_pieces(set, rest, size); break;
    case 2: inflate_back(rest, size); break;
    case 3: gzip_file(set, rest, size); break;
    default:
        compress2(out, &packed, rest, size, set[0] % 10);
        uncompress(back, &unpacked, out, packed);
        crc32_combine(crc32(0, rest, size), set[1], set[2]);
        adler32_combine(adler32(1, rest, size), set[1], set[2]);
    }
    return 0;
}
