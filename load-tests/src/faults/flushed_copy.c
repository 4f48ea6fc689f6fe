// A library to preload into the relay. It keeps, in ./flushed, what ./data would hold after a power cut.
//
// A file's bytes count once that file has been flushed, and its name once its folder has. The flushed bytes are kept
// in ./inodes, by inode number, and flushing a folder links them into ./flushed under their names.
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

// A range that SQLite has written and not flushed. Other files are small, and are copied whole.
struct unflushed {
  ino_t inode;
  off_t offset;
  size_t length;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct unflushed *unflushed;
static size_t unflushed_count, unflushed_room;
static char data_folder[PATH_MAX];

static void require(int condition, const char *what) {
  if (!condition) {
    perror(what);
    abort();
  }
}

// Opens the flushed copy of a file. A second link to the file itself keeps its inode number from being used again.
static int open_copy(const char *path, ino_t inode, char copy[static 64]) {
  snprintf(copy, 64, "inodes/%lu.pin", (unsigned long)inode);
  require(link(path, copy) == 0 || errno == EEXIST || errno == ENOENT, "link");
  snprintf(copy, 64, "inodes/%lu", (unsigned long)inode);
  int descriptor = open(copy, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
  require(descriptor >= 0, "open");
  return descriptor;
}

static void copy_range(int from, int to, off_t offset, size_t length) {
  static char buffer[1 << 16];
  while (length > 0) {
    ssize_t count = pread(from, buffer, length < sizeof buffer ? length : sizeof buffer, offset);
    require(count >= 0, "pread");
    if (count == 0) return;
    require(syscall(SYS_pwrite64, to, buffer, count, offset) == count, "pwrite");
    offset += count;
    length -= count;
  }
}

// Reads through the caller's descriptor, since closing another would drop the process's locks on the file.
static void flush_file(int descriptor, const char *path, const struct stat *file) {
  char name[64];
  int copy = open_copy(path, file->st_ino, name);
  struct stat before;
  require(fstat(copy, &before) == 0, "fstat");
  size_t kept = 0;
  for (size_t index = 0; index < unflushed_count; index++) {
    if (unflushed[index].inode == file->st_ino) {
      copy_range(descriptor, copy, unflushed[index].offset, unflushed[index].length);
    } else {
      unflushed[kept++] = unflushed[index];
    }
  }
  if (kept == unflushed_count && before.st_size == 0) copy_range(descriptor, copy, 0, file->st_size);
  unflushed_count = kept;
  require(ftruncate(copy, file->st_size) == 0, "ftruncate");
  close(copy);
}

// Makes the names of the flushed folder's files those of the real one.
static void flush_folder(const char *path) {
  char folder[PATH_MAX + 16], real[2 * PATH_MAX], flushed[2 * PATH_MAX], name[64];
  snprintf(folder, sizeof folder, "flushed%s", path + strlen(data_folder));
  for (char *slash = strchr(folder, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
    *slash = '\0';
    mkdir(folder, 0700);
    *slash = '/';
  }
  mkdir(folder, 0700);

  DIR *entries = opendir(path);
  require(entries != NULL, "opendir");
  for (struct dirent *entry; (entry = readdir(entries)) != NULL;) {
    if (entry->d_type != DT_REG) continue;
    snprintf(real, sizeof real, "%s/%s", path, entry->d_name);
    snprintf(flushed, sizeof flushed, "%s/%s", folder, entry->d_name);
    close(open_copy(real, entry->d_ino, name));
    unlink("inodes/next");
    require(link(name, "inodes/next") == 0 && rename("inodes/next", flushed) == 0, "rename");
  }
  closedir(entries);

  entries = opendir(folder);
  require(entries != NULL, "opendir");
  for (struct dirent *entry; (entry = readdir(entries)) != NULL;) {
    snprintf(real, sizeof real, "%s/%s", path, entry->d_name);
    if (entry->d_type == DT_REG && access(real, F_OK) != 0) unlinkat(dirfd(entries), entry->d_name, 0);
  }
  closedir(entries);
}

static int flush(int descriptor) {
  char link_name[64], path[PATH_MAX] = "";
  struct stat file;
  snprintf(link_name, sizeof link_name, "/proc/self/fd/%d", descriptor);
  if (readlink(link_name, path, sizeof path - 1) < 0) return -1;
  if (strncmp(path, data_folder, strlen(data_folder)) != 0 || getenv("IGNORE_FLUSHES") != NULL) return 0;

  pthread_mutex_lock(&lock);
  require(fstat(descriptor, &file) == 0, "fstat");
  if (S_ISDIR(file.st_mode)) {
    flush_folder(path);
  } else {
    flush_file(descriptor, path, &file);
  }
  pthread_mutex_unlock(&lock);
  return 0;
}

int fsync(int descriptor) { return flush(descriptor); }

int fdatasync(int descriptor) { return flush(descriptor); }

ssize_t pwrite64(int descriptor, const void *bytes, size_t length, off64_t offset) {
  ssize_t written = syscall(SYS_pwrite64, descriptor, bytes, length, offset);
  struct stat file;
  if (written <= 0 || fstat(descriptor, &file) != 0) return written;

  pthread_mutex_lock(&lock);
  if (unflushed_count == unflushed_room) {
    unflushed_room = 2 * unflushed_room + 1024;
    unflushed = realloc(unflushed, unflushed_room * sizeof *unflushed);
    require(unflushed != NULL, "realloc");
  }
  unflushed[unflushed_count++] = (struct unflushed){file.st_ino, offset, written};
  pthread_mutex_unlock(&lock);
  return written;
}

ssize_t pwrite(int descriptor, const void *bytes, size_t length, off_t offset) {
  return pwrite64(descriptor, bytes, length, offset);
}

static int keep_at_start(const char *path, const struct stat *file, int kind, struct FTW *place) {
  (void)place;
  if (kind == FTW_DP) {
    flush_folder(path);
    return 0;
  }
  int descriptor = open(path, O_RDONLY | O_CLOEXEC);
  require(descriptor >= 0, "open");
  flush_file(descriptor, path, file);
  return close(descriptor);
}

// All that is there when the relay starts has survived the last cut.
__attribute__((constructor)) static void start(void) {
  require(realpath("data", data_folder) != NULL, "realpath");
  require(nftw(data_folder, keep_at_start, 16, FTW_DEPTH | FTW_PHYS) == 0, "nftw");
}
