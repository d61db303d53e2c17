/* A QEMU plugin that counts how often each block of the guest's code runs.
 *
 * When the guest calls fsync(MARK), the counts are written to the file that the plugin's argument
 * `to=` names, as lines of address, instructions and runs, and start again from zero.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FSYNC = 82, MARK = 0xffd0, ADD_U64 = 0 };

/* Version 1 of the plugin interface, as in QEMU 7.2. Debian ships no header for it. */
int qemu_plugin_version = 1;
uint64_t qemu_plugin_tb_vaddr(void *block);
size_t qemu_plugin_tb_n_insns(void *block);
void qemu_plugin_register_vcpu_tb_exec_inline(void *block, int operation, void *to, uint64_t value);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void *callback);
void qemu_plugin_register_vcpu_syscall_cb(uint64_t id, void *callback);

static struct block {
    unsigned long long address, length, runs;
    struct block *next;
} *blocks;
static char *path;

static void translated(uint64_t id, void *code) {
    struct block *block = malloc(sizeof *block);
    *block = (struct block){qemu_plugin_tb_vaddr(code), qemu_plugin_tb_n_insns(code), 0, blocks};
    blocks = block;
    qemu_plugin_register_vcpu_tb_exec_inline(code, ADD_U64, &block->runs, 1);
}

static void called(uint64_t id, unsigned cpu, int64_t number, uint64_t first) {
    if (number != FSYNC || first != MARK) return;
    FILE *file = fopen(path, "w");
    if (!file) perror(path), exit(1);
    for (struct block *block = blocks; block; block->runs = 0, block = block->next)
        if (block->runs) fprintf(file, "%llu %llu %llu\n", block->address, block->length, block->runs);
    if (fclose(file)) perror(path), exit(1);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv) {
    if (argc != 1 || strncmp(argv[0], "to=", 3)) return 1;
    path = strdup(argv[0] + 3);
    qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
    qemu_plugin_register_vcpu_syscall_cb(id, called);
    return 0;
}
