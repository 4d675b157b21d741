#pragma once

// The named fields of our CSV and JSON Lines forms.

#include "trace/event.h"

namespace augurfs {

struct ColumnReader {
  std::string_view name;
  bool (*read)(std::string_view cell, Event& event);
  bool keeps_spaces = false;

  // Sets the event's field, or says what is wrong with the cell.
  Status fill(std::string_view cell, Event& event) const;
};

// By its name in lower case, where a space or hyphen may stand for "_". Null if it is none of ours.
const ColumnReader* find_column(std::string_view name);

}  // namespace augurfs
