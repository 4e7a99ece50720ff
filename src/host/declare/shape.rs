//! The shape of a serde value: how many fields, items and variants it has, whatever is in them.
//!
//! Postcard stores no names, so a value whose type leaves out a field or a variant can have the
//! bytes of another value. Comparing shapes shows that without `PartialEq`. It also passes a set
//! that comes back in another order, which comparing bytes would not.

use std::fmt::Display;

use postcard::Error;
use serde::ser::{self, Serialize, Serializer};

/// Totals over a value and everything in it.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Shape {
    /// The first field that `skip_serializing_if` left out. serde reports only those with names.
    pub(super) skipped_field: Option<&'static str>,
    pub(super) variants: usize,
    /// The sum of the variants' places in their enums.
    pub(super) variant_indexes: usize,
    fields: usize,
    items: usize,
    filled_options: usize,
}

impl Shape {
    #[inline]
    pub(super) fn of<T: Serialize>(value: &T) -> Result<Self, Error> {
        let mut shape = Self::default();
        value.serialize(&mut shape).map(|()| shape)
    }

    #[inline]
    fn variant(&mut self, index: u32) -> &mut Self {
        self.variants += 1;
        self.variant_indexes += index as usize;
        self
    }
}

/// Methods for values that have no parts.
macro_rules! ignore {
    ($($method:ident($($type:ty)?))*) => {$(
        #[inline]
        fn $method(self $(, _: $type)?) -> Result<(), Error> {
            Ok(())
        }
    )*};
}

/// Methods that start a value with parts, which are counted as they come.
macro_rules! start {
    ($($method:ident($($type:ty),*))*) => {$(
        #[inline]
        fn $method(self, $(_: $type),*) -> Result<Self, Error> {
            Ok(self)
        }
    )*};
}

type Name = &'static str;

impl Serializer for &mut Shape {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    ignore! {
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_f32(f32) serialize_f64(f64) serialize_bool(bool) serialize_char(char)
        serialize_str(&str) serialize_bytes(&[u8])
        serialize_none() serialize_unit() serialize_unit_struct(Name)
    }

    start! {
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_tuple_struct(Name, usize) serialize_struct(Name, usize)
    }

    /// As postcard answers, so that types take the same form here as there.
    #[inline]
    fn is_human_readable(&self) -> bool {
        false
    }

    fn collect_str<T: Display + ?Sized>(self, _: &T) -> Result<(), Error> {
        Ok(())
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Error> {
        self.filled_options += 1;
        value.serialize(self)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: Name,
        value: &T,
    ) -> Result<(), Error> {
        value.serialize(self)
    }

    #[inline]
    fn serialize_unit_variant(self, _: Name, index: u32, _: Name) -> Result<(), Error> {
        self.variant(index).serialize_unit()
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        index: u32,
        _: Name,
        value: &T,
    ) -> Result<(), Error> {
        value.serialize(self.variant(index))
    }

    #[inline]
    fn serialize_tuple_variant(
        self,
        _: Name,
        index: u32,
        _: Name,
        _: usize,
    ) -> Result<Self, Error> {
        Ok(self.variant(index))
    }

    #[inline]
    fn serialize_struct_variant(
        self,
        _: Name,
        index: u32,
        _: Name,
        _: usize,
    ) -> Result<Self, Error> {
        Ok(self.variant(index))
    }
}

/// Implements a trait that takes the parts of a value, by adding each to `$total`.
macro_rules! count_parts {
    ($trait:ident, $total:ident, $($method:ident($($name:ty)?)),* $(; $skip:ident)?) => {
        impl ser::$trait for &mut Shape {
            type Ok = ();
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? part: &T) -> Result<(), Error> {
                self.$total += 1;
                part.serialize(&mut **self)
            })*

            $(fn $skip(&mut self, name: Name) -> Result<(), Error> {
                self.skipped_field.get_or_insert(name);
                Ok(())
            })?

            ignore!(end());
        }
    };
}
count_parts!(SerializeSeq, items, serialize_element());
count_parts!(SerializeMap, items, serialize_key(), serialize_value());
count_parts!(SerializeTuple, fields, serialize_element());
count_parts!(SerializeTupleStruct, fields, serialize_field());
count_parts!(SerializeTupleVariant, fields, serialize_field());
count_parts!(SerializeStruct, fields, serialize_field(Name); skip_field);
count_parts!(SerializeStructVariant, fields, serialize_field(Name); skip_field);
