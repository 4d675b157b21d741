#include "predict/able/window.h"

namespace augurfs::able {
namespace {

constexpr size_t kMostKinds = 4096;

uint64_t kind_of(const Sample& sample) {
  uint64_t key = sample.known[static_cast<size_t>(Property::hot_directory)] ? 1 : 0;
  for (const Attribute attribute :
       {Attribute::program, Attribute::flags, Attribute::mode, Attribute::area, Attribute::turn})
    key = key * 31 + static_cast<uint64_t>(sample.tokens[static_cast<size_t>(attribute)]);
  // A random ending would make a kind of each file.
  const bool has_fixed_ending =
      value_of(sample.birth, Attribute::pattern).ends_with(value_of(sample.birth, Attribute::last));
  return key * 31 +
         (has_fixed_ending ? static_cast<uint64_t>(sample.tokens[static_cast<size_t>(Attribute::last)]) : 0);
}

}  // namespace

void Window::add(SamplePtr sample) {
  const auto [place, added] = by_key_.try_emplace(kind_of(*sample));
  if (added) place->second = kinds_.insert(kinds_.end(), {place->first, {}});
  kinds_.splice(kinds_.end(), kinds_, place->second);
  std::deque<SamplePtr>& samples = place->second->samples;
  samples.push_back(std::move(sample));
  ++size_;
  if (samples.size() > kMostOfAKind) {
    samples.pop_front();
    --size_;
  }
  for (; size_ > kMostSamples || kinds_.size() > kMostKinds; kinds_.pop_front()) {
    size_ -= kinds_.front().samples.size();
    by_key_.erase(kinds_.front().key);
  }
}

std::vector<SamplePtr> Window::samples() const {
  std::vector<SamplePtr> all;
  all.reserve(size_);
  for (const Kind& kind : kinds_) all.insert(all.end(), kind.samples.begin(), kind.samples.end());
  return all;
}

void Window::save(Encoder& out) const {
  out.number(size_);
  for (const SamplePtr& sample : samples()) {
    const Birth& birth = sample->birth;
    out.text(birth.path);
    out.text(birth.exe);
    for (const uint32_t number : {static_cast<uint32_t>(birth.uid), birth.gid, birth.mode, birth.flags,
                                  static_cast<uint32_t>(birth.access)})
      out.number(number);
    out.text(birth.previous);
    out.number(birth.made_before);
    out.number(birth.opened_size);
    out.number(sample->known.to_ulong());
    out.number(sample->truth.to_ulong());
  }
}

void Window::load(Decoder& in) {
  const auto number = [&] { return static_cast<uint32_t>(in.number_up_to(UINT32_MAX)); };
  for (uint64_t left = in.count(); left > 0 && in.ok(); --left) {
    Birth birth;
    birth.path = in.text();
    birth.exe = in.text();
    birth.uid = Uid{number()};
    birth.gid = number();
    birth.mode = number();
    birth.flags = number();
    birth.access = static_cast<Access>(in.number_up_to(static_cast<uint64_t>(Access::execute)));
    birth.previous = in.text();
    birth.made_before = number();
    birth.opened_size = in.number();
    auto sample = std::make_shared<Sample>(std::move(birth));
    sample->known = number();
    sample->truth = number();
    if (in.ok()) add(std::move(sample));
  }
}

}  // namespace augurfs::able
