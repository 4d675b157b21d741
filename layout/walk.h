#pragma once

#include <deque>
#include <functional>

#include "layout/cold/names.h"

namespace augurfs {

// Goes through directories of the source, following no symbolic link. It visits the top, and
// then those that it is told to enter.
class Walk {
 public:
  struct Entry {
    // These two are as the mount shows them.
    std::string name;
    std::string path;
    Stored stored;
  };

  Walk(int source, std::string top) : source_(source), waiting_{std::move(top)} {}

  // Goes on to the next directory, if there is one.
  bool next();
  // Level by level.
  void enter(std::string path) { waiting_.push_back(std::move(path)); }
  // Depth first, which keeps fewer paths waiting.
  void enter_first(std::string path) { waiting_.push_front(std::move(path)); }

  [[nodiscard]] const std::string& path() const { return path_; }
  // An O_PATH descriptor.
  [[nodiscard]] Result<int> directory() const;
  // As they are stored.
  [[nodiscard]] Result<std::vector<std::string>> names() const;
  [[nodiscard]] Result<Entry> entry(const std::string& stored) const;
  // Looks at none of the entries, so it also enters those whose type the listing does not give.
  void enter_all();

 private:
  const int source_;
  std::deque<std::string> waiting_;
  std::string path_;
  Result<Fd> directory_ = fail(ENOENT);
};

struct TreeWalk {
  int source;
  // True for the paths to leave out, with all that lies under them.
  std::function<bool(const std::string&)> skips;
  // Told of each directory that has to be passed over.
  std::function<void(const std::string&)> unreadable{};
};

// The path is the one that the mount shows.
using FileVisitor = std::function<Status(const std::string& path, const Stored&)>;

// Visits the regular files at or under `path`, following no symbolic link, until `visit` fails.
Status for_each_file(const TreeWalk& walk, const std::string& path, const FileVisitor& visit);

}  // namespace augurfs
