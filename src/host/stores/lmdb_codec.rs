//! heed's codecs as ours.

use std::any::TypeId;
use std::borrow::Borrow;
use std::marker::PhantomData;

use heed::byteorder::{BE, NativeEndian};
use heed::types::{Bytes, Str, U8, U16, U32, U64, U128};
use heed::{BytesDecode, BytesEncode};

use super::lmdb_table::integer_order;
use crate::host::{BoxError, Codec, KeyOrder};

pub(super) struct Encoding<C>(pub(super) PhantomData<fn() -> C>);

impl<T, C> Codec<T> for Encoding<C>
where
    C: for<'a> BytesEncode<'a> + for<'a> BytesDecode<'a, DItem: Into<T>> + 'static,
    T: for<'a> Borrow<<C as BytesEncode<'a>>::EItem>,
{
    fn encode(&self, item: &T, out: &mut Vec<u8>) -> Result<(), BoxError> {
        out.extend_from_slice(&C::bytes_encode(item.borrow())?);
        Ok(())
    }

    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
        C::bytes_decode(bytes).map(Into::into)
    }

    fn key_order(&self) -> KeyOrder {
        let by_bytes = [
            TypeId::of::<Str>(),
            TypeId::of::<Bytes>(),
            TypeId::of::<U8>(),
            TypeId::of::<U16<BE>>(),
            TypeId::of::<U32<BE>>(),
            TypeId::of::<U64<BE>>(),
            TypeId::of::<U128<BE>>(),
        ];
        let as_integers = [TypeId::of::<U32<NativeEndian>>(), TypeId::of::<U64<NativeEndian>>()];
        match TypeId::of::<C>() {
            codec if by_bytes.contains(&codec) => KeyOrder::Bytes,
            codec if as_integers.contains(&codec) => integer_order(),
            _ => KeyOrder::Unknown,
        }
    }
}
