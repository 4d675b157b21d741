#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "base/faults.h"
#include "base/file_version.h"
#include "base/mutex.h"
#include "layout/birth_register.h"

namespace augurfs {

// The part of the hot region where files are born: the folder "born" in the state folder, and a register of
// the names that they are to have. See docs/able.md.
//
// Each is a real file, so every call on it works as on any other, and a write is safe from a kill once it has
// returned. On the source's filesystem it moves by a rename. On another it is given a twin, an inode of the
// source that has no name yet and lends it its number. Thread-safe.
class Nursery {
 public:
  static constexpr size_t kMostCribs = BirthRegister::kSlots;
  static constexpr uint64_t kLargestFile = 4 * kMiB;

  // The place of one file. Its twin is used again once this is gone, unless the file has moved into it.
  class Crib {
   public:
    Crib(Nursery& nursery, size_t slot, std::string name)
        : nursery_(nursery), slot_(slot), name_(std::move(name)) {}
    Crib(const Crib&) = delete;
    Crib& operator=(const Crib&) = delete;
    ~Crib();

    // An O_PATH descriptor.
    [[nodiscard]] const std::shared_ptr<const Fd>& fd() const { return fd_; }
    [[nodiscard]] const Fd& twin() const { return twin_; }
    // With the number that the file has in the source.
    [[nodiscard]] Stat renumbered(Stat st) const;
    // Its own disk failed to take some of its bytes, so its twin may lack them.
    [[nodiscard]] bool is_spoiled() const { return spoiled_; }

   private:
    friend class Nursery;

    Nursery& nursery_;
    std::optional<size_t> slot_;
    const std::string name_;
    std::shared_ptr<const Fd> fd_;
    Fd twin_;
    InodeKey key_;
    bool twin_used_ = false;
    bool spoiled_ = false;
  };

  // Fails if the register comes from a newer release.
  static Status check_version(int state) { return BirthRegister::check_version(state); }
  static bool holds_files(int state);

  Nursery(int state, int source, const Faults& faults) : state_(state), source_(source), faults_(faults) {}

  // Moves what a killed daemon has left to where it belongs. Returns how many files. Call it first.
  Result<size_t> recover();
  // Whether recover() has had to leave some. It may then be called again, and open() must wait for that.
  [[nodiscard]] bool has_stranded() const { return stranded_; }
  // Of a file that recover() has copied to the source: the inode whose number it had borrowed.
  [[nodiscard]] std::optional<InodeKey> former_key_of(InodeKey key);
  // Makes it ready for births.
  Status open();
  // Whether a file that is made in the directory takes nothing from it that one made here would lack.
  [[nodiscard]] bool can_stand_in_for(int directory, const Stat& st);

  // Registers the path. EAGAIN if there is no crib free.
  Result<std::shared_ptr<Crib>> reserve(const std::string& path, int directory);
  // Call as the user who is to own the file.
  Result<Fd> create(Crib& crib, int flags, mode_t mode);
  // The file has died.
  Status remove(Crib& crib);
  // Gives the file its name. If that has been taken, or the directory removed, beneath the mount, the file is
  // kept under another name.
  Status move_out(Crib& crib, int directory, const std::string& name);
  // Moves a dead file's contents into its twin.
  Status fill_twin(Crib& crib) const;
  // Sees to it that no file that has died or moved out comes back after a power cut. On the source's
  // filesystem, only the sync of a directory needs that.
  void sync_departures(bool for_directory);
  // If no file is here, erases the names from the register.
  void tidy();
  // The same, and removes the folder.
  void close();

 private:
  static constexpr const char* kFolder = "born";

  // A file that has been copied to the source, and is still to be removed here. If that were never done, a
  // later mount would bring it back.
  struct Departure {
    std::string name;
    std::optional<size_t> slot;
    // Where its new name has to be made durable first, if anywhere.
    Fd directory;
  };

  static Result<Fd> open_crib(int fd);
  // What a file is called if it cannot have its name. That is empty if its directory is gone.
  static std::string recovered_name(const std::string& name, const std::string& crib_name);

  Status finish(const Departure& departure);
  void retry_departures() REQUIRES(syncing_);
  Status recover(const std::string& crib_name);
  [[nodiscard]] Status give_name(const Crib& crib, int directory, const std::string& name) const;
  [[nodiscard]] Result<bool> has_arrived(const Crib& crib, uint64_t twin, int directory,
                                         const std::string& name) const;
  [[nodiscard]] bool may_have_been_synced(const Crib& crib);
  Result<int> place(Crib& crib, int directory, const std::string& name);
  void vacate(Crib& crib);

  const int state_;
  const int source_;
  const Faults& faults_;
  Fd folder_;
  BirthRegister register_{state_};
  std::atomic<bool> needs_twins_ = false;
  std::atomic<bool> stranded_ = false;

  // Held while the folder is synced. It comes before mutex_.
  Mutex syncing_;
  std::vector<Departure> unfinished_ LOCKED_BY(syncing_);
  std::atomic<bool> unsynced_departures_ = false;

  Mutex mutex_;
  std::vector<size_t> free_slots_ LOCKED_BY(mutex_);
  std::vector<Fd> twins_ LOCKED_BY(mutex_);
  std::map<InodeKey, InodeKey> former_keys_ LOCKED_BY(mutex_);
  uint64_t serial_ LOCKED_BY(mutex_) = 0;
  // The last directory that it could stand in for. Births leave a directory as it is, so it often comes
  // again.
  std::pair<InodeKey, FileVersion> approved_ LOCKED_BY(mutex_);
};

}  // namespace augurfs
