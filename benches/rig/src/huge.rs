//! Arrays on huge pages.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use anyhow::Result;
use bytemuck::Pod;
use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

/// An array aligned to a huge page, and on huge pages where the system grants them.
pub struct Huge<T> {
    map: MmapMut,
    start: usize,
    len: usize,
    item: PhantomData<T>,
}

impl<T: Pod> Huge<T> {
    pub fn zeroed(len: usize) -> Result<Self> {
        let map =
            MmapMut::map_anon((len * size_of::<T>()).next_multiple_of(HUGE_PAGE) + HUGE_PAGE)?;
        // A kernel built without huge pages refuses; the hardware line of the report shows that.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        let start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        Ok(Self { map, start, len, item: PhantomData })
    }

    pub fn collect(items: impl ExactSizeIterator<Item = T>) -> Result<Self> {
        let mut array = Self::zeroed(items.len())?;
        array.iter_mut().zip(items).for_each(|(slot, item)| *slot = item);
        Ok(array)
    }
}

impl<T: Pod> Deref for Huge<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: `zeroed` mapped `len` aligned items from `start`, and any bytes are a valid `Pod`.
        unsafe { std::slice::from_raw_parts(self.map.as_ptr().add(self.start).cast(), self.len) }
    }
}

impl<T: Pod> DerefMut for Huge<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.map[self.start..][..self.len * size_of::<T>()])
    }
}
