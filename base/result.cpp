#include "base/result.h"

#include <system_error>

namespace augurfs {

std::string Error::text() const { return message.empty() ? std::generic_category().message(code) : message; }

Failure explain(const Error& error, std::string_view doing, std::string_view remedy) {
  std::string message = std::string(doing) + ": " + error.text();
  if (!remedy.empty()) message.append("; ").append(remedy);
  return fail(error.code, std::move(message));
}

}  // namespace augurfs
