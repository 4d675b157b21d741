#pragma once

// The handlers, by family. Each takes what libfuse's operation of the same name takes. One that fails has
// not replied.

#include "fs/request.h"

namespace augurfs::handlers {

// names.cpp
Status lookup(Request& request, fuse_ino_t parent, const char* name);
Status mknod(Request& request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device);
Status mkdir(Request& request, fuse_ino_t parent, const char* name, mode_t mode);
Status symlink(Request& request, const char* target, fuse_ino_t parent, const char* name);
Status link(Request& request, fuse_ino_t id, fuse_ino_t parent, const char* name);

// removing.cpp
Status unlink(Request& request, fuse_ino_t parent, const char* name);
Status rmdir(Request& request, fuse_ino_t parent, const char* name);
Status rename(Request& request, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
              const char* new_name, unsigned flags);

// attributes.cpp
Status getattr(Request& request, fuse_ino_t id, fuse_file_info* info);
Status setattr(Request& request, fuse_ino_t id, Stat* wanted, int which, fuse_file_info* info);
Status readlink(Request& request, fuse_ino_t id);
Status statfs(Request& request, fuse_ino_t id);

// xattrs.cpp
Status getxattr(Request& request, fuse_ino_t id, const char* name, size_t size);
Status listxattr(Request& request, fuse_ino_t id, size_t size);
Status setxattr(Request& request, fuse_ino_t id, const char* name, const char* value, size_t size, int flags);
Status removexattr(Request& request, fuse_ino_t id, const char* name);

// opening.cpp
Status open(Request& request, fuse_ino_t id, fuse_file_info* info);
Status create(Request& request, fuse_ino_t parent, const char* name, mode_t mode, fuse_file_info* info);
Status tmpfile(Request& request, fuse_ino_t parent, mode_t mode, fuse_file_info* info);
Status opendir(Request& request, fuse_ino_t id, fuse_file_info* info);

// closing.cpp
Status flush(Request& request, fuse_ino_t id, fuse_file_info* info);
Status release(Request& request, fuse_ino_t id, fuse_file_info* info);

// contents.cpp
Status read(Request& request, fuse_ino_t id, size_t size, off_t offset, fuse_file_info* info);
Status write(Request& request, fuse_ino_t id, const char* bytes, size_t size, off_t offset,
             fuse_file_info* info);
Status fsync(Request& request, fuse_ino_t id, int data_only, fuse_file_info* info);
Status fallocate(Request& request, fuse_ino_t id, int mode, off_t offset, off_t length, fuse_file_info* info);
Status lseek(Request& request, fuse_ino_t id, off_t offset, int whence, fuse_file_info* info);
Status copy_file_range(Request& request, fuse_ino_t from_id, off_t from_offset, fuse_file_info* from_info,
                       fuse_ino_t to_id, off_t to_offset, fuse_file_info* to_info, size_t length, int flags);

// listing.cpp
Status readdir(Request& request, fuse_ino_t id, size_t size, off_t offset, fuse_file_info* info);
Status readdirplus(Request& request, fuse_ino_t id, size_t size, off_t offset, fuse_file_info* info);

}  // namespace augurfs::handlers
