#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <map>
#include <vector>

#include "trace/operation.h"

namespace augurfs::replay {

enum class FileNumber : uint32_t { none, root };

// A filesystem in memory, with names and sizes but no contents. Like a replay, it has nothing above its root.
class Tree {
 public:
  struct File {
    // S_IFREG and the like. While it is 0, the file becomes a directory if a path leads through it.
    uint32_t type = 0;
    uint64_t size = 0;
    std::string target{};
    FileNumber parent = FileNumber::root;
    // A name that was removed stays, with no file.
    std::map<std::string, FileNumber, std::less<>> entries{};
    size_t children = 0;
    // Some path has gone through it, or would have if it were a symbolic link.
    bool followed = false;
  };

  // Where a path led.
  struct Place {
    // Not set if only the last name is absent.
    int error = 0;
    FileNumber directory = FileNumber::root;
    // Empty if the path ends in the root, "." or "..".
    std::string name{};
    FileNumber file = FileNumber::none;
    // What was left of the path after an absent name, last name first.
    std::vector<std::string> rest{};
  };

  struct Outcome {
    int error = 0;
    FileNumber file = FileNumber::none;
    bool created = false;
  };

  // A name, a file or a handle that an operation depends on.
  struct Use {
    uint64_t key;
    bool changes;
  };

  // The error of a read that ends before the bytes that the trace got.
  static constexpr int kShortRead = -1;

  Tree();

  File& operator[](FileNumber file) { return files_[static_cast<size_t>(file)]; }
  [[nodiscard]] size_t size() const { return files_.size(); }

  Place walk(std::string_view path, bool follows);
  // Whether the path leads to or through this name in the root. It clears uses().
  bool passes(std::string_view path, bool follows, std::string_view top_name);
  [[nodiscard]] size_t depth_of(FileNumber directory) const;
  // The symbolic links that climb above the root, each with its path and its text.
  [[nodiscard]] std::vector<std::pair<std::string, std::string>> outward_links() const;
  FileNumber add(const Place& place, File file);
  // Does what a real filesystem would.
  Outcome apply(const Operation& operation);
  // Those of the last apply().
  [[nodiscard]] const std::vector<Use>& uses() const { return uses_; }
  [[nodiscard]] FileNumber file_of(Handle handle) const;

  static uint64_t key_of(Handle handle) { return static_cast<uint64_t>(handle) << 2U | 1U; }

 private:
  void use_name(const Place& place, bool changes);
  void use_file(FileNumber file, bool changes);
  void bind(const Place& place, FileNumber file);
  bool is_directory(FileNumber file);
  Outcome open(const Operation& operation);
  Outcome make(const Operation& operation);
  int remove(const Operation& operation);
  int relink(const Operation& operation);
  int refusal_to_move(const Operation& operation, const Place& from, const Place& to);
  int act_on(FileNumber number, const Operation& operation);

  std::deque<File> files_;
  absl::flat_hash_map<Handle, FileNumber> handles_;
  std::vector<Use> uses_;
};

// Whether the call follows a symbolic link at the end of its first path.
bool follows_last(const Operation& operation);

}  // namespace augurfs::replay
