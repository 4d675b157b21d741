#pragma once

#include <functional>
#include <string>

#include "trace/event.h"

namespace augurfs {

// Events packed into one buffer, so that adding one allocates nothing once the buffer has grown.
class EventBatch {
 public:
  void add(const Event& event);
  // Keeps the buffer, unless a flood has made it large.
  void clear();

  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] bool empty() const { return size_ == 0; }
  [[nodiscard]] size_t bytes() const { return bytes_.size(); }

  // In order. `visit` may change the event, which lasts until it returns.
  void for_each(const std::function<void(Event&)>& visit);

 private:
  Event& unpack(std::string_view& rest);

  std::string bytes_;
  size_t size_ = 0;
  Event unpacked_;
};

}  // namespace augurfs
