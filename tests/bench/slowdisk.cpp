// Serves one file, MOUNTPOINT/disk, whose I/O takes as long as a modelled device would.
// Put a loop device and a real filesystem on it (see slowdisk.sh).
//
//   slowdisk IMAGE MOUNTPOINT hdd|net|none
//
//   hdd  one arm, 150 MB/s; a jump costs 1-8 ms by distance plus 4.17 ms (7200 rpm);
//        a skip forward of under 1 MiB costs only the bytes passed over; queued
//        requests are served nearest first, as a drive with NCQ does.
//   net  network block storage: 2 ms a request, any number at once, 110 MB/s shared.
//   none no delay.
//
// MOUNTPOINT/stats holds "reads read_bytes writes write_bytes seeks".
// Writing "hdd", "net" or "none" to MOUNTPOINT/model switches the model.
#define FUSE_USE_VERSION 312
#include <fcntl.h>
#include <fuse.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <cstdio>
#include <cstring>
#include <list>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>

namespace {
using Clock = std::chrono::steady_clock;
enum class Model { none, hdd, net };

int image = -1;
off_t image_size = 0;
std::atomic<Model> model;
std::atomic<long> reads, read_bytes, writes, write_bytes, seeks;

std::mutex mutex;
std::condition_variable arm_moved;
std::list<off_t> queued;
bool arm_busy = false;
off_t head = 0;
Clock::time_point link_free;

Clock::duration seconds(double s) {
  return std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(s));
}

bool set_model(std::string_view name) {
  if (name.starts_with("hdd"))
    model = Model::hdd;
  else if (name.starts_with("net"))
    model = Model::net;
  else if (name.starts_with("none"))
    model = Model::none;
  else
    return false;
  return true;
}

void wait_hdd(off_t offset, size_t size) {
  std::unique_lock lock(mutex);
  const auto me = queued.insert(queued.end(), offset);
  arm_moved.wait(lock, [&] {
    return !arm_busy &&
           me == std::ranges::min_element(queued, {}, [](off_t o) { return std::abs(o - head); });
  });
  queued.erase(me);
  arm_busy = true;
  const off_t jump = offset - head;
  double cost = size / 150e6;
  if (jump >= 0 && jump < (1 << 20)) {
    cost += jump / 150e6;
  } else {
    cost += 0.001 + 0.007 * std::sqrt(double(std::abs(jump)) / image_size) + 0.00417;
    ++seeks;
  }
  lock.unlock();
  std::this_thread::sleep_for(seconds(cost));
  lock.lock();
  head = offset + size;
  arm_busy = false;
  arm_moved.notify_all();
}

void wait_net(size_t size) {
  std::unique_lock lock(mutex);
  const auto done = link_free = std::max(link_free, Clock::now() + seconds(0.002)) + seconds(size / 110e6);
  lock.unlock();
  std::this_thread::sleep_until(done);
}

void wait_for_device(off_t offset, size_t size) {
  if (model == Model::hdd) wait_hdd(offset, size);
  if (model == Model::net) wait_net(size);
}

int get_attributes(const char* path, struct stat* st, fuse_file_info*) {
  const std::string_view name = path;
  *st = {};
  st->st_nlink = 1;
  st->st_mode = name == "/" ? S_IFDIR | 0700 : S_IFREG | 0600;
  if (name == "/disk") st->st_size = image_size;
  return name == "/" || name == "/disk" || name == "/stats" || name == "/model" ? 0 : -ENOENT;
}

int open_file(const char*, fuse_file_info* file) {
  file->direct_io = 1;
  return 0;
}

int read_file(const char* path, char* out, size_t size, off_t offset, fuse_file_info*) {
  if (std::strcmp(path, "/disk") != 0) {
    if (offset > 0) return 0;
    const int n = std::snprintf(out, size, "%ld %ld %ld %ld %ld\n", reads.load(), read_bytes.load(),
                                writes.load(), write_bytes.load(), seeks.load());
    return std::min<int>(n, size);
  }
  ++reads;
  read_bytes += size;
  wait_for_device(offset, size);
  const auto n = pread(image, out, size, offset);
  return n < 0 ? -errno : n;
}

int write_file(const char* path, const char* in, size_t size, off_t offset, fuse_file_info*) {
  if (std::strcmp(path, "/disk") != 0) return set_model({in, size}) ? int(size) : -EINVAL;
  ++writes;
  write_bytes += size;
  wait_for_device(offset, size);
  const auto n = pwrite(image, in, size, offset);
  return n < 0 ? -errno : n;
}
}  // namespace

int main(int argc, char** argv) {
  if (argc != 4 || !set_model(argv[3])) {
    std::fputs("usage: slowdisk IMAGE MOUNTPOINT hdd|net|none\n", stderr);
    return 2;
  }
  image = open(argv[1], O_RDWR);
  if (image < 0) {
    std::perror(argv[1]);
    return 1;
  }
  image_size = lseek(image, 0, SEEK_END);
  prctl(PR_SET_TIMERSLACK, 1000);
  fuse_operations ops{};
  ops.getattr = get_attributes;
  ops.open = open_file;
  ops.read = read_file;
  ops.write = write_file;
  ops.init = [](fuse_conn_info* connection, fuse_config*) -> void* {
    connection->max_background = 64;
    connection->congestion_threshold = 64;
    return nullptr;
  };
  std::string options = "-omax_threads=64";
  char* args[] = {argv[0], argv[2], options.data()};
  return fuse_main(3, args, &ops, nullptr);
}
