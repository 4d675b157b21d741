#include "layout/birth_register.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/codec.h"
#include "base/format.h"
#include "base/text.h"

namespace augurfs {
namespace {

constexpr Format kRegisterFormat{"register of births", "AUGURBRN", 2};
constexpr const char* kRegisterFile = "births";
constexpr size_t kSlotBytes = 1024;

uint64_t slot_offset(size_t slot) { return (slot + 1) * kSlotBytes; }

}  // namespace

Status BirthRegister::check_version(int state) { return kRegisterFormat.refuse_newer(state, kRegisterFile); }

Status BirthRegister::open() {
  if (fd_) return {};
  Fd made = TRY(open_at(state_, kRegisterFile, O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW, 0600));
  TRY(write_all(made.get(), kRegisterFormat.header()));
  fd_ = std::move(made);
  return {};
}

void BirthRegister::remove_file() const { unlinkat(state_, kRegisterFile, 0); }

Status BirthRegister::write(size_t slot, const std::string& crib_name, const Record& record) const {
  Encoder out;
  out.text(record.path);
  out.number(record.twin);
  out.word64(record.directory);
  out.word64(hash64(out.bytes(), hash64(crib_name)));
  if (out.bytes().size() > kSlotBytes) return fail(ENAMETOOLONG);
  return write_at(fd_.get(), out.bytes(), slot_offset(slot));
}

Result<BirthRegister::Record> BirthRegister::read(const std::string& crib_name) const {
  const std::string all = TRY(read_file(state_, kRegisterFile, slot_offset(kSlots)));
  const uint64_t slot = number_after(crib_name, "", kSlots);
  if (slot >= kSlots || slot_offset(slot) > all.size()) return fail(EBADMSG);
  const std::string_view bytes = std::string_view(all).substr(slot_offset(slot));
  // The checksum tells the two versions apart, also where the header is damaged.
  for (const bool has_directory : {true, false}) {
    Decoder in(bytes);
    Record record{std::string(in.text()), in.number(), has_directory ? in.word64() : 0};
    const uint64_t expected = hash64(bytes.substr(0, bytes.size() - in.rest().size()), hash64(crib_name));
    if (in.word64() == expected && in.ok()) return record;
  }
  return fail(EBADMSG);
}

}  // namespace augurfs
