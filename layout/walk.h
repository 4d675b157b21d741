#pragma once

#include <deque>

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

}  // namespace augurfs
