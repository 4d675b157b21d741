#pragma once

#include <string>

#include "base/fd.h"

namespace augurfs {

// The file "births": for each file in the nursery, the name that it is to have. See docs/able.md. Only the
// const methods may run side by side.
class BirthRegister {
 public:
  static constexpr size_t kSlots = 64;

  struct Record {
    std::string path;
    uint64_t twin = 0;
    // Tells the directory from another at its path; 0 if that is not known.
    uint64_t directory = 0;
  };

  // Fails if the file comes from a newer release.
  static Status check_version(int state);

  explicit BirthRegister(int state) : state_(state) {}

  // Starts an empty file, unless it is open already.
  Status open();
  [[nodiscard]] bool is_open() const { return static_cast<bool>(fd_); }
  [[nodiscard]] int fd() const { return fd_.get(); }
  void close() { fd_ = Fd(); }
  void remove_file() const;

  // A crib's name begins with the number of its slot. ENAMETOOLONG if the record does not fit.
  [[nodiscard]] Status write(size_t slot, const std::string& crib_name, const Record& record) const;
  // It need not be open. EBADMSG if the slot is damaged, or is another crib's.
  [[nodiscard]] Result<Record> read(const std::string& crib_name) const;

 private:
  const int state_;
  Fd fd_;
};

}  // namespace augurfs
