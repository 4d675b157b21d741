#pragma once

#include <deque>
#include <functional>
#include <list>
#include <map>

#include "base/codec.h"
#include "predict/able/sample.h"

namespace augurfs::able {

// The samples that the daemon's trees are grown from: the latest few of each kind of file. A kind that
// changes its ways is thus soon learned anew, and unpacking an archive displaces no other kind. Not
// thread-safe.
class Window {
 public:
  static constexpr size_t kMostSamples = 16384;
  static constexpr size_t kMostOfAKind = 96;

  void add(SamplePtr sample);
  [[nodiscard]] std::vector<SamplePtr> samples() const;
  [[nodiscard]] size_t size() const { return size_; }

  void save(Encoder& out) const;
  // Damage clears in.ok().
  void load(Decoder& in);

 private:
  struct Kind {
    uint64_t key;
    std::deque<SamplePtr> samples;
  };

  // The one that has gone longest without a new sample first.
  std::list<Kind> kinds_;
  std::map<uint64_t, std::list<Kind>::iterator> by_key_;
  size_t size_ = 0;
};

}  // namespace augurfs::able
