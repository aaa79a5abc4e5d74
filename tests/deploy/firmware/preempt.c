/* Interrupts the main loop's calls at every instruction in turn. For x86-64.
 *
 * Standard input holds frames, as cbms_frame has them in memory. The first argv[1] are received
 * beforehand, and the rest by the interrupt. The processor's trap flag raises a signal after each
 * instruction; its handler forks, and the child receives there, finishes, and prints what it sent.
 */
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include "cloudbms.h"

#define TRAP_FLAG 0x100
#define TRACED_FRAMES 4u

extern const cbms_model *const linked_model;

static cbms_state bms;
static cbms_frame incoming[100], sent[400];
static size_t early, total, count;
static volatile sig_atomic_t tracing, interrupted;

static void receive(size_t first, size_t end)
{
    for (size_t k = first; k < end; k++) {
        cbms_receive(&bms, incoming[k].id, incoming[k].data, sizeof incoming[k].data);
    }
}

static void start_tracing(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)info;
    tracing = 1;
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] |= TRAP_FLAG;
}

static void after_instruction(int signal, siginfo_t *info, void *context)
{
    int status = 0;
    (void)signal, (void)info;
    if (tracing && fork() == 0) {
        interrupted = 1;
        receive(early, total);
    } else if (tracing && (wait(&status) < 0 || status != 0)) {
        _exit(EXIT_FAILURE);
    }
    if (interrupted || !tracing) {
        ((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] &= ~TRAP_FLAG;
    }
}

static void handle(int signal, void (*handler)(int, siginfo_t *, void *))
{
    sigaction(signal, &(struct sigaction){.sa_sigaction = handler, .sa_flags = SA_SIGINFO}, NULL);
}

static void fetch_until(size_t end)
{
    while (count < end && cbms_next_frame(&bms, &sent[count])) {
        count++;
    }
}

int main(int argc, char **argv)
{
    const size_t all = sizeof sent / sizeof *sent;
    cbms_sample sample = {0, 10000, 62000, 250};
    early = argc > 1 ? (size_t)atoi(argv[1]) : 0;
    total = fread(incoming, sizeof *incoming, sizeof incoming / sizeof *incoming, stdin);
    handle(SIGUSR1, start_tracing);
    handle(SIGTRAP, after_instruction);

    cbms_init(&bms, linked_model, 1, 0, 0.7f);
    cbms_step(&bms, &sample);
    fetch_until(all);
    receive(0, early);

    sample.tick_ms = 1000;
    raise(SIGUSR1);
    cbms_step(&bms, &sample);
    fetch_until(count + TRACED_FRAMES);
    tracing = 0;

    if (interrupted) {
        fetch_until(all);
        for (size_t k = 0; k < count * sizeof *sent; k++) {
            const uint8_t byte = ((const uint8_t *)sent)[k];
            putchar("0123456789abcdef"[byte >> 4]);
            putchar("0123456789abcdef"[byte & 15]);
        }
        putchar('\n');
    }
    return EXIT_SUCCESS;
}
