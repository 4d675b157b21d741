#pragma once

// Events as lines of text. `root` is put before every path.

#include <string>
#include <string_view>

#include "trace/event.h"

namespace augurfs {

std::string csv_header();
std::string csv_row(const Event& event, std::string_view root);
std::string json_row(const Event& event, std::string_view root);

}  // namespace augurfs
