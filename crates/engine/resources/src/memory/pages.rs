//! The one allocator of large arrays, for operators and for stored columns.

use std::alloc::{self, Layout};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr::NonNull;

use crate::disk::Claim;

pub(super) const ALIGNMENT: usize = 64;
pub(super) const HUGE_PAGE: usize = 2 << 20;
/// From this size memory bypasses the heap, so that freeing it shrinks the process.
const LEAST_MAPPED: usize = 256 << 10;

/// Initialized bytes that start on a 64-byte boundary. Their owner decides who may write which.
pub struct Pages {
    start: NonNull<u8>,
    size: usize,
    origin: Origin,
}

enum Origin {
    Heap(Layout),
    Mapping {
        address: *mut libc::c_void,
        length: usize,
    },
    /// The system writes them to a temporary file when it needs the memory.
    File {
        _space: Claim,
    },
}

// SAFETY: no constructor shares its allocation, so it is owned like a `Box<[u8]>`.
unsafe impl Send for Pages {}
// SAFETY: a shared reference gives only the size and a raw pointer.
unsafe impl Sync for Pages {}

impl Pages {
    /// `size` zeros, unless the system refuses. The caller is about to fill the first `filled`. The
    /// rest of a large allocation is room to grow, which costs nothing until it is touched.
    pub fn zeroed(size: usize, filled: usize) -> Option<Self> {
        if size < LEAST_MAPPED || filled == size && fuselane_tuning::is_checking_memory() {
            return Self::on_heap(size);
        }
        let pages = Self::map(size, filled < size)?;
        pages.expect_filled(filled);
        Some(pages)
    }

    pub fn on_heap(size: usize) -> Option<Self> {
        let layout = Layout::from_size_align(size.max(1), ALIGNMENT).ok()?;
        // SAFETY: `max` keeps the layout's size above zero.
        let start = NonNull::new(unsafe { alloc::alloc_zeroed(layout) })?;
        Some(Self { start, size, origin: Origin::Heap(layout) })
    }

    /// Asks for huge pages for the first bytes, as far as they have not been touched yet.
    pub fn expect_filled(&self, filled: usize) {
        let nearest = (filled + HUGE_PAGE / 2) / HUGE_PAGE * HUGE_PAGE;
        if let Origin::Mapping { .. } = self.origin {
            let length = if filled < self.size { nearest.min(self.size) } else { self.size };
            advise_huge_pages(self.start(), length);
        }
    }

    /// Whether `map_file` can put bytes of a file at a multiple of their length.
    pub fn can_map(&self, offset: u64, length: usize) -> bool {
        // SAFETY: sysconf takes no pointers.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        matches!(self.origin, Origin::Mapping { .. })
            && (offset as usize | length).is_multiple_of(page)
    }

    /// Puts a file's bytes from `offset` on at `place`. Writing there leaves the file alone. If the
    /// system refuses, nothing at that place may be touched any more.
    ///
    /// # Safety
    /// The file must hold those bytes, unchanged, for as long as these pages live.
    pub unsafe fn map_file(&mut self, place: Range<usize>, file: &File, offset: u64) -> bool {
        assert!(place.end <= self.size && matches!(self.origin, Origin::Mapping { .. }));
        let start = self.start().wrapping_add(place.start).cast();
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_FIXED | libc::MAP_NORESERVE;
        // SAFETY: by the assertion it replaces only these pages, to which `&mut` says nothing refers.
        start
            == unsafe {
                libc::mmap(start, place.len(), access, flags, file.as_raw_fd(), offset as _)
            }
    }

    /// Faults mapped pages in at once. That is faster, and a disk's error is a result, not a signal.
    pub fn populate(&self, place: Range<usize>) -> io::Result<()> {
        assert!(place.end <= self.size);
        #[cfg(target_os = "linux")]
        // SAFETY: by the assertion the range is within these pages, and the advice changes no byte.
        if unsafe {
            libc::madvise(
                self.start().add(place.start).cast(),
                place.len(),
                libc::MADV_POPULATE_READ,
            )
        } != 0
        {
            // The advice is unknown to old kernels, and refused for a part of a page.
            let error = io::Error::last_os_error();
            return if error.raw_os_error() == Some(libc::EINVAL) { Ok(()) } else { Err(error) };
        }
        Ok(())
    }

    /// The zeros of an empty file that nothing else uses, and that lasts as long as they do.
    pub(crate) fn in_file(file: &File, size: usize, space: Claim) -> io::Result<Self> {
        // With its blocks in hand, a full disk is an error now, and not a signal later.
        #[cfg(target_os = "linux")]
        // SAFETY: the call takes no pointers.
        match unsafe { libc::posix_fallocate(file.as_raw_fd(), 0, size as _) } {
            0 => {}
            code => return Err(io::Error::from_raw_os_error(code)),
        }
        #[cfg(not(target_os = "linux"))]
        io::copy(&mut io::Read::take(io::repeat(0), size as u64), &mut io::BufWriter::new(file))?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: without MAP_FIXED the kernel chooses an address that nothing uses.
        let address = unsafe {
            libc::mmap(std::ptr::null_mut(), size, access, libc::MAP_SHARED, file.as_raw_fd(), 0)
        };
        let start = NonNull::new(address.cast()).filter(|_| address != libc::MAP_FAILED);
        let start = start.ok_or_else(io::Error::last_os_error)?;
        Ok(Self { start, size, origin: Origin::File { _space: space } })
    }

    #[inline]
    pub fn is_in_file(&self) -> bool {
        matches!(self.origin, Origin::File { .. })
    }

    /// Untouched pages, which start on a huge page's boundary if they can fill one.
    fn map(size: usize, is_sparse: bool) -> Option<Self> {
        let alignment = if size >= HUGE_PAGE { HUGE_PAGE } else { 1 };
        let length = size.checked_add(alignment - 1)?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags =
            libc::MAP_PRIVATE | libc::MAP_ANON | if is_sparse { libc::MAP_NORESERVE } else { 0 };
        // SAFETY: without MAP_FIXED the kernel chooses an address that nothing uses.
        let address = unsafe { libc::mmap(std::ptr::null_mut(), length, access, flags, -1, 0) };
        if address == libc::MAP_FAILED {
            return None;
        }
        let start =
            NonNull::new(address.cast::<u8>().map_addr(|at| at.next_multiple_of(alignment)))?;
        Some(Self { start, size, origin: Origin::Mapping { address, length } })
    }

    #[inline]
    pub fn start(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.size
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: `origin` says how the bytes were obtained, and this is their only owner.
        unsafe {
            match self.origin {
                Origin::Heap(layout) => alloc::dealloc(self.start(), layout),
                Origin::Mapping { address, length } => _ = libc::munmap(address, length),
                Origin::File { .. } => _ = libc::munmap(self.start().cast(), self.size),
            }
        }
    }
}

/// An empty vector that will lie on huge pages if it is large, for random access.
pub fn large_vec<T>(capacity: usize) -> Vec<T> {
    let mut vector = Vec::<T>::with_capacity(capacity);
    let spare = vector.spare_capacity_mut();
    let start = spare.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let whole = size_of_val(spare).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    advise_huge_pages(start.wrapping_add(skipped), whole);
    vector
}

/// Gets the pages of values that are about to be written in one call, and not by a fault for each.
pub fn touched<T>(values: &mut [T]) -> &mut [T] {
    const PAGE: usize = 4096;
    const LEAST_PAGES: usize = 4;
    let (start, end) = (values.as_mut_ptr().cast::<u8>(), values.as_mut_ptr_range().end.addr());
    let first = start.map_addr(|at| at.next_multiple_of(PAGE));
    if first.addr() + LEAST_PAGES * PAGE <= end {
        #[cfg(target_os = "linux")]
        // SAFETY: the range is within the borrowed slice, and the advice changes no byte.
        unsafe {
            libc::madvise(first.cast(), end - first.addr(), libc::MADV_POPULATE_WRITE);
        }
    }
    values
}

/// The system ignores it unless `start` is that of a page.
fn advise_huge_pages(start: *mut u8, length: usize) {
    if length > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: the advice changes no byte, and the system checks the range.
        unsafe {
            libc::madvise(start.cast(), length, libc::MADV_HUGEPAGE);
        }
    }
}
