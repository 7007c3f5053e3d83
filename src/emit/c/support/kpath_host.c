/* Compiles C for another processor on the host: `kpath_host CC FLAGS... -o OBJECT -c SOURCE`.
 *
 * It has the compiler preprocess the source, and puts a call of a stub in place of each statement of
 * assembly. The stub is named after the first words of that. It is handed the numbers among the
 * inputs, and each output is a result, as is the label that `asm goto` takes. Assembly outside
 * functions, the registers of variables and IAR's `@ place` are dropped, and `__packed` is moved
 * behind `struct`. Every line keeps its number, and the source itself is not changed. */
#undef _GNU_SOURCE
#define _GNU_SOURCE
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_OPERANDS = 64, NAME_WORDS = 3 };

/* A stretch of the preprocessed text. */
struct span {
    const char *start, *end;
};

struct operand {
    struct span constraint, value;
    int is_output;
};

static FILE *out;

static void fail(const char *what)
{
    perror(what);
    exit(2);
}

static int is_word(char c)
{
    return isalnum((unsigned char)c) || c == '_';
}

/* Whether a token is one of some words, each of which has a space after it. */
static int is_among(struct span token, const char *words)
{
    size_t len = (size_t)(token.end - token.start);
    for (; *words; words = strchr(words, ' ') + 1)
        if (len > 0 && !strncmp(words, token.start, len) && words[len] == ' ')
            return 1;
    return 0;
}

/* The token after another, past any directives. It is empty at the end of the text. */
static struct span next(struct span after)
{
    const char *at = after.end;
    struct span token;
    while (isspace((unsigned char)*at) || *at == '#')
        at += *at == '#' ? strcspn(at, "\n") : 1;
    token.start = at;
    if (*at == '"' || *at == '\'')
        for (at++; *at && *at != *token.start && *at != '\n'; at++)
            at += *at == '\\' && at[1];
    while (is_word(*at) && is_word(at[1]))
        at++;
    token.end = at + (*at != 0);
    return token;
}

/* The first token that is one of `ends` and stands in no parentheses, from `token` on. */
static struct span skip_to(struct span token, const char *ends)
{
    int depth = 0;
    for (; *token.start && (depth > 0 || !strchr(ends, *token.start)); token = next(token))
        depth += (*token.start == '(') - (*token.start == ')');
    return token;
}

static void put(const char *start, const char *end)
{
    fwrite(start, 1, (size_t)(end - start), out);
}

/* Writes the tokens of a span on one line. */
static void put_tokens(struct span all)
{
    struct span token = {all.start, all.start};
    const char *last = all.start;
    for (token = next(token); token.start < all.end; last = token.end, token = next(token)) {
        fputs(token.start == last ? "" : " ", out);
        put(token.start, token.end);
    }
}

/* Writes only the line ends and the directives of a span. */
static void put_lines(const char *at, const char *end)
{
    for (; at < end; at++)
        if (*at == '\n')
            put(at, at + 1 + (at[1] == '#' ? strcspn(at + 1, "\n") : 0));
}

/* The text of adjacent strings, with a space for each escape. `token` is moved past them. */
static char *strings(struct span *token)
{
    char *text = calloc(1, (size_t)(skip_to(*token, ":)").start - token->start) + 1), *to = text;
    const char *at;
    if (!text)
        fail("kpath_host");
    for (; *token->start == '"'; *token = next(*token))
        for (at = token->start + 1; at < token->end - 1; at++)
            *to++ = *at == '\\' ? (at++, ' ') : *at;
    return text;
}

static void put_name(const char *text)
{
    const char *at = text;
    int words = 0;
    fputs("\"asm_", out);
    while (*at && words < NAME_WORDS) {
        int counts = isalpha((unsigned char)*at) && (at == text || !strchr("%$[:{(", at[-1]));
        if (counts && words++ > 0)
            fputc('_', out);
        do
            if (counts)
                fputc(tolower((unsigned char)*at), out);
        while (at++, is_word(at[-1]) && is_word(*at));
    }
    fputc('"', out);
}

static int allows(const struct operand *operand, const char *letters)
{
    struct span text = operand->constraint;
    return text.start + strcspn(text.start, letters) < text.end;
}

/* Reads the outputs and the inputs, from the colon before the first. */
static int read_operands(struct span token, struct operand *operands)
{
    int count = 0, colons = 0;
    for (; *token.start && *token.start != ')' && count < MOST_OPERANDS; token = next(token)) {
        colons += *token.start == ':';
        if (*token.start != '"' || colons > 2)
            continue;
        operands[count].is_output = colons == 1;
        operands[count].constraint.start = token.start;
        token = skip_to(token, "(");
        operands[count].constraint.end = operands[count].value.start = token.start;
        token = skip_to(next(token), ")");
        operands[count++].value.end = token.end;
    }
    return count;
}

/* An integer as the bits of its own width, and anything else as zero. */
static void put_input(const struct operand *input)
{
    if (allows(input, "moV") && !allows(input, "rgin")) {
        fputs("0, ", out);
        return;
    }
    fputs("({ __auto_type kpath_input = ((void)0, ", out);
    put_tokens(input->value);
    fputs("); __builtin_classify_type(kpath_input) - 1u < 4 ? (unsigned long)kpath_input & "
          "~0ul >> (64 - 8 * sizeof kpath_input) % 64 : 0; }), ", out);
}

/* For `asm goto`, whose labels follow the fourth colon from `token` on. A result of 1 takes the first. */
static void put_jump(const char *text, struct span token)
{
    int colons, labels = 0;
    for (colons = 1; colons < 4 && *token.start == ':'; colons++)
        token = skip_to(next(token), ":)");
    if (*token.start != ':')
        return;
    fputs("switch (kpath_assembly_output(", out);
    put_name(text);
    fputs(")) { ", out);
    for (token = next(token); *token.start && *token.start != ')'; token = next(token))
        if (*token.start != ',')
            fprintf(out, "case %d: goto %.*s; ", ++labels, (int)(token.end - token.start),
                    token.start);
    fputs("} ", out);
}

/* `token` is the one after the text. */
static void put_stub(const char *text, struct span token)
{
    struct operand operands[MOST_OPERANDS];
    int count = read_operands(token, operands), i, inputs = 0, is_tied;
    fputs("__extension__({ extern void kpath_assembly(const char *, int, const unsigned long *); "
          "extern unsigned long kpath_assembly_output(const char *); "
          "unsigned long kpath_inputs[] = {", out);
    /* What is both read and written comes after the other inputs. */
    for (is_tied = 0; is_tied < 2; is_tied++)
        for (i = 0; i < count; i++)
            if (is_tied ? allows(&operands[i], "+") : !operands[i].is_output)
                put_input(&operands[i]), inputs++;
    fputs("0}; kpath_assembly(", out);
    put_name(text);
    fprintf(out, ", %d, kpath_inputs); ", inputs);
    for (i = 0; i < count; i++) {
        if (!operands[i].is_output || allows(&operands[i], "moVgX<>"))
            continue;
        put_tokens(operands[i].value);
        fputs(" = (__typeof__(((void)0, ", out);
        put_tokens(operands[i].value);
        fputs(")))kpath_assembly_output(", out);
        put_name(text);
        fputs("); ", out);
    }
    put_jump(text, token);
    fputs("(void)0; })", out);
}

/* Writes what stands for the assembly that `keyword` begins, and returns its last token. */
static struct span replace(struct span keyword, struct span before, int depth)
{
    struct span token = next(keyword), last;
    char *text;
    int is_statement = is_among(before, depth > 0 ? "; { } ) : else do " : "; } ") ||
                       before.start == before.end;
    while (is_among(token, "volatile __volatile __volatile__ inline __inline __inline__ goto "))
        token = next(token);
    if (*token.start != '(') {
        put(keyword.start, keyword.end);
        return keyword;
    }
    token = next(token);
    last = skip_to(token, ")");
    text = strings(&token);
    if (is_statement ? text[strspn(text, " ")] == 0 : depth == 0 || *before.start == ')') {
        /* A barrier, or the symbol of a function or a global. */
        put(keyword.start, last.end);
    } else {
        if (is_statement && depth > 0)
            put_stub(text, token);
        put_lines(keyword.start, last.end);
    }
    free(text);
    return last;
}

/* Writes `struct __packed` for the `__packed struct` that `first` begins, and returns its last token.
 * Any other attribute stays as it is, and so does one before `struct tag member`. */
static struct span move_packed(struct span first)
{
    static const char *const rest[] = {"( ", "( ", "__packed__ ", ", ", "__packed__ ", ") ", ") "};
    struct span last = first, keyword;
    size_t matched = 0, count = sizeof rest / sizeof *rest;
    while (matched < count && is_among(next(last), rest[matched]))
        last = next(last), matched++;
    for (keyword = next(last); is_among(keyword, "const volatile typedef static ");)
        keyword = next(keyword);
    if (matched < count || !is_among(keyword, "struct union ") ||
        (is_word(*next(keyword).start) && !is_among(next(keyword), "__attribute__ ") &&
         *next(next(keyword)).start != '{')) {
        put(first.start, first.end);
        return first;
    }
    put(last.end, keyword.end);
    fputc(' ', out);
    put(first.start, last.end);
    return keyword;
}

static void filter(const char *text)
{
    /* The tests' own assembly is the host's. */
    const char *end = strstr(text, "kpath_test.h\" 1");
    struct span before = {text, text}, token;
    int depth = 0;
    for (; token = next(before), *token.start && (!end || token.start < end); before = token) {
        put(before.end, token.start);
        depth += (*token.start == '{') - (*token.start == '}');
        if (is_among(token, "asm __asm __asm__ ")) {
            token = replace(token, before, depth);
        } else if (is_among(token, "__attribute__ ")) {
            token = move_packed(token);
        } else if (*token.start == '@') {
            token.end = skip_to(token, ";={,").start;
            put_lines(token.start, token.end);
        } else {
            put(token.start, token.end);
        }
    }
    fputs(before.end, out);
}

static void filter_file(const char *path)
{
    FILE *in = fopen(path, "r");
    char *text = NULL;
    size_t size = 0;
    if (!in || getdelim(&text, &size, 0, in) < 0 || !(out = freopen(path, "w", in)))
        fail(path);
    filter(text);
    free(text);
    if (fclose(out) != 0)
        fail(path);
}

static void run(char **command)
{
    int status;
    pid_t child = fork();
    if (child == 0)
        execvp(command[0], command);
    if (child <= 0 || waitpid(child, &status, 0) < 0)
        fail(command[0]);
    if (status != 0)
        exit(1);
}

int main(int argc, char **argv)
{
    char *object, *preprocessed;
    int from, to = 1;
    if (argc < 6 || strcmp(argv[argc - 4], "-o") || strcmp(argv[argc - 2], "-c")) {
        fputs("usage: kpath_host CC FLAGS... -o OBJECT -c SOURCE\n", stderr);
        return 2;
    }
    object = argv[argc - 3];
    if (asprintf(&preprocessed, "%s.i", object) < 0)
        fail("kpath_host");
    argv[argc - 3] = preprocessed;
    argv[argc - 2] = (char *)"-E";
    run(argv + 1);
    filter_file(preprocessed);
    /* The list of headers has been written, and must not be replaced by an empty one. */
    for (from = 1; from < argc - 4; from++)
        if (!strcmp(argv[from], "-MT") || !strcmp(argv[from], "-MF"))
            from++;
        else if (strcmp(argv[from], "-MD"))
            argv[to++] = argv[from];
    argv[to++] = (char *)"-w";
    argv[to++] = (char *)"-c";
    argv[to++] = preprocessed;
    if (asprintf(&argv[to++], "-o%s", object) < 0)
        fail("kpath_host");
    argv[to] = NULL;
    execvp(argv[1], argv + 1);
    fail(argv[1]);
    return 2;
}
