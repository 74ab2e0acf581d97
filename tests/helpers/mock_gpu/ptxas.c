// The mock's ptxas hands the PTX on in place of machine code, so that the driver can run XLA's own kernels too.
// Whatever is not a request for machine code from a file, such as one for the version, goes to the real ptxas.
#include "machine.h"

// The driver is given no length, so the text ends with a zero.
static int copy_as_text(FILE *from, const char *path) {
    FILE *to = fopen(path, "w");
    if (!to) return perror(path), 1;
    for (int letter; (letter = getc(from)) != EOF;) putc(letter, to);
    putc(0, to);
    return fclose(to) != 0;
}

// XLA gives its input no ending, so it is known only by being a file.
static FILE *input(int count, char **words, const char *output) {
    for (int i = 1; i < count; i++)
        if (words[i] != output && words[i][0] != '-' && !access(words[i], R_OK)) return fopen(words[i], "r");
    return NULL;
}

int main(int count, char **words) {
    const char *output = NULL;
    for (int i = 1; i + 1 < count; i++)
        if (!strcmp(words[i], "-o") || !strcmp(words[i], "--output-file")) output = words[i + 1];
    words[0] = FOLDER "/real-ptxas";
    FILE *ptx = output ? input(count, words, output) : NULL;
    if (!ptx) return run(words);
    int code = setting("MOCK_GPU_ASSEMBLE", 0) ? assemble(getppid(), 0, "xla", words) : 0;
    return code ? code : copy_as_text(ptx, output);
}
