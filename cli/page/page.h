#pragma once

// The files of this folder, as the build put them into the program.

#include <string_view>

namespace augurfs::cli::page {

std::string_view html();
std::string_view style();
std::string_view script();

}  // namespace augurfs::cli::page
