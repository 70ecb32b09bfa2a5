// A plugin for qemu-aarch64. At each call of getppid, it prints the instructions executed since the one
// before.
#include <cstddef>
#include <cstdint>
#include <cstdio>

// Version 1 of QEMU's plugin interface, for which Debian 12 has no header.
extern "C" {
struct Block;
using Id = std::uint64_t;
void qemu_plugin_register_vcpu_tb_trans_cb(Id, void (*)(Id, Block*));
void qemu_plugin_register_vcpu_tb_exec_cb(Block*, void (*)(unsigned, void*), int flags, void* argument);
void qemu_plugin_register_vcpu_syscall_ret_cb(Id, void (*)(Id, unsigned, std::int64_t, std::int64_t));
std::size_t qemu_plugin_tb_n_insns(const Block*);

int qemu_plugin_version = 1;
int qemu_plugin_install(Id, const void*, int, char**);
}

namespace {

constexpr std::int64_t getppid_number = 173;
thread_local std::size_t executed = 0;

void on_execution(unsigned, void* length) { executed += reinterpret_cast<std::size_t>(length); }

void on_translation(Id, Block* block) {
  qemu_plugin_register_vcpu_tb_exec_cb(block, on_execution, 0,
                                       reinterpret_cast<void*>(qemu_plugin_tb_n_insns(block)));
}

void on_system_call(Id, unsigned, std::int64_t number, std::int64_t) {
  if (number != getppid_number) return;
  std::printf("%zu\n", executed);
  std::fflush(stdout);
  executed = 0;
}

}  // namespace

int qemu_plugin_install(Id id, const void*, int, char**) {
  qemu_plugin_register_vcpu_tb_trans_cb(id, on_translation);
  qemu_plugin_register_vcpu_syscall_ret_cb(id, on_system_call);
  return 0;
}
