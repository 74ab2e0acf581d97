// What the mock's driver and its ptxas share: the switches, the log, and NVIDIA's real assembler.
#define _GNU_SOURCE
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static long setting(const char *name, long otherwise) { return getenv(name) ? atol(getenv(name)) : otherwise; }

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

// Each line is the process, the event, the GPU, one more word and the time.
static void record_for(int process, const char *event, int gpu, const char *format, ...) {
    char word[300];
    va_list given;
    va_start(given, format);
    vsnprintf(word, sizeof word, format, given);
    va_end(given);
    int file = open(getenv("MOCK_GPU_LOG"), O_WRONLY | O_APPEND | O_CREAT, 0600);
    dprintf(file, "%d %s %d %s %.6f\n", process, event, gpu, word, now());
    close(file);
}

// Run a program of the mock's FOLDER, and return its exit code.
static int run(char **words) {
    pid_t child;
    int status;
    if (posix_spawn(&child, words[0], NULL, NULL, words, environ) || waitpid(child, &status, 0) < 0) return 127;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

// The event is logged at the end. Its word is whose code it was and the seconds that it took, such as "round:0.52".
static int assemble(int process, int gpu, const char *whose, char **words) {
    double start = now();
    int code = run(words);
    record_for(process, "assemble", gpu, "%s:%.3f", whose, now() - start);
    return code;
}
