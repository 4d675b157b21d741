#include <fmt/core.h>

#include "predict/able/observer.h"
#include "predict/able/tree.h"
#include "predict/able/window.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs::able {
namespace {

Birth birth_of(std::string path, uint32_t mode = 0644) {
  return {std::move(path), "/bin/program", {}, 0, mode};
}

struct Examples {
  void add(const Birth& birth, bool truth) {
    samples.push_back(std::make_shared<Sample>(birth));
    samples.back()->label(Property::size_zero, truth);
  }
  [[nodiscard]] std::vector<Example> all() const {
    return examples_of(samples, Property::size_zero, WallTime::max());
  }

  std::vector<SamplePtr> samples;
};

struct Story {
  SamplePtr at(int milliseconds, Op op, const std::string& path, Event event = {}) {
    event.time = WallTime(std::chrono::milliseconds(milliseconds));
    event.op = op;
    event.path = path;
    return observer.observe(event);
  }

  Observer observer;
};

bool has(const SamplePtr& sample, Property property) {
  REQUIRE(sample->known[static_cast<size_t>(property)]);
  return sample->truth[static_cast<size_t>(property)];
}

TEST_CASE("a name is taken apart") {
  const Birth birth = birth_of("work/.git/objects/3f/foo.bar.gz.tmp");
  CHECK(value_of(birth, Attribute::first) == "foo");
  CHECK(value_of(birth, Attribute::middle) == "bar.gz");
  CHECK(value_of(birth, Attribute::last) == "tmp");
  CHECK(value_of(birth, Attribute::area) == ".git/objects");
  CHECK(value_of(birth_of("Makefile"), Attribute::last).empty());
  CHECK(value_of(birth_of("tmp_obj_Xa9kQz"), Attribute::pattern) == "tmp_obj_?");
  CHECK(value_of(birth_of("Read me-12.log3"), Attribute::shape) == "a-#.a#");
}

TEST_CASE("an attribute gains nothing by having many values") {
  auto random = testing::seeded(1);
  Examples examples;
  for (int i = 0; i < 3000; ++i) {
    const bool is_private = random() % 2 == 0;
    examples.add(birth_of(fmt::format("n{}.x", random() % 600), is_private ? 0600 : 0644),
                 random() % 100 < (is_private ? 65U : 35U));
  }
  const auto ranking = rank_attributes(examples.all(), set_of({Attribute::first, Attribute::mode}));
  CHECK(ranking[0].attribute == Attribute::mode);
  CHECK(ranking[0].chi_square < ranking[1].chi_square);
}

TEST_CASE("a tree falls back to the parent for an unseen value, and noise is pruned") {
  Examples examples;
  for (int i = 0; i < 40; ++i) {
    examples.add(birth_of("a.lock", 0600), true);
    if (i % 2 == 0) examples.add(birth_of("a.txt", 0600), false);
    for (int times = 0; times < 3; ++times)
      examples.add(birth_of(i % 2 == 0 ? "a.lock" : "a.txt"), times == 0 && i < 4);
  }
  const Tree tree(examples.all(), set_of({Attribute::mode, Attribute::last}));
  CHECK(tree.rule_for(birth_of("b.lock", 0600)).conditions ==
        std::vector<std::string>{"mode=600", "last=lock"});
  CHECK(tree.rule_for(birth_of("b.new", 0600)).conditions == std::vector<std::string>{"mode=600"});
  CHECK(tree.predict(birth_of("b.new", 0600)).says_yes());
  CHECK(tree.rule_for(birth_of("b.lock")).conditions == std::vector<std::string>{"mode=644"});
  CHECK(tree.rules().size() == 3);
}

TEST_CASE("a name and its inode have lives of their own") {
  Story story;
  const SamplePtr renamed = story.at(0, Op::create, "d/index.lock");
  const SamplePtr linked = story.at(0, Op::create, "d/tmp");
  story.at(10, Op::rename, "d/index.lock", {.target = "d/index"});
  story.at(10, Op::link, "d/tmp", {.target = "d/object"});
  story.at(20, Op::unlink, "d/tmp");
  CHECK((has(renamed, Property::name_short_lived) && !has(renamed, Property::inode_short_lived)));
  CHECK((has(linked, Property::name_short_lived) && !has(linked, Property::inode_short_lived)));
  story.at(30, Op::rename, "d", {.target = "e"});
  story.at(40, Op::rename, "other", {.target = "e/index"});
  story.at(1001, Op::unlink, "e/object");
  CHECK(has(renamed, Property::inode_short_lived));
  CHECK(!has(linked, Property::inode_short_lived));
}

TEST_CASE("a late close labels the file that was closed") {
  Story story;
  const SamplePtr first = story.at(0, Op::create, "journal", {.access = Access::write});
  story.at(1, Op::unlink, "journal");
  const SamplePtr second = story.at(2, Op::create, "journal", {.access = Access::write});
  story.at(3, Op::close, "journal", {.access = Access::write, .size = 20'000, .bytes_written = 20'000});
  story.at(4, Op::close, "journal", {.access = Access::write});
  CHECK((has(first, Property::write_only) && !has(first, Property::size_small) &&
         has(second, Property::size_zero)));
}

TEST_CASE("an open that the kernel's cache serves counts as a read") {
  Story story;
  const SamplePtr file = story.at(0, Op::create, "f");
  story.at(1, Op::close, "f", {.size = 50'000, .bytes_written = 50'000});
  story.at(2, Op::open, "f");
  CHECK(story.at(3, Op::close, "f", {.flags = OpenFlag::kCached, .size = 50'000}) == nullptr);
  CHECK((has(file, Property::read_only) && !has(file, Property::write_only)));
}

TEST_CASE("the window is bounded, and a flood of one kind displaces no other") {
  Window window;
  window.add(std::make_shared<Sample>(birth_of("rare.lock")));
  for (int i = 0; i < 1000; ++i) window.add(std::make_shared<Sample>(birth_of(fmt::format("{}.h", i))));
  CHECK(window.size() == Window::kMostOfAKind + 1);
  CHECK(window.samples().front()->birth.path == "rare.lock");
  for (uint32_t i = 0; i < 20'000; ++i) window.add(std::make_shared<Sample>(birth_of("a", i / 50)));
  CHECK(window.size() <= Window::kMostSamples);
}

TEST_CASE("files that are gone are not followed") {
  able::Observer observer;
  std::vector<std::weak_ptr<able::Sample>> samples;
  observer.observe({.op = Op::create, .path = "stays"});
  for (int i = 0; i < 4000; ++i) {
    const std::string path = std::to_string(i);
    samples.push_back(observer.observe({.op = Op::create, .path = path}));
    for (const Op op : {Op::close, Op::unlink}) observer.observe({.op = op, .path = path});
  }
  CHECK(std::ranges::count_if(samples, [](const auto& sample) { return sample.expired(); }) > 2900);
  CHECK(observer.living().at(0).path == "stays");
}

}  // namespace
}  // namespace augurfs::able
