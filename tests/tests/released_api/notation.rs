//! Turns a list of items into code that uses each of them.

/// Takes blocks of the form `Type { items }` or `mod name { items }`.
///
/// `for[T: Bound]` before a block declares type parameters, and the lifetime `'a` is always there.
/// An arbitrary 5 stands for a const parameter. What this cannot say, such as `impl Trait` in a result, is a
/// plain function after the blocks.
macro_rules! released {
    () => {};
    (for[$($generics:tt)*] mod $($module:ident)::+ { $($items:tt)* } $($rest:tt)*) => {
        const _: () = {
            use $($module)::+ as module;
            released!(@block [$($generics)*] (), module, $($items)*);
        };
        released!($($rest)*);
    };
    (for[$($generics:tt)*] $type:ty { $($items:tt)* } $($rest:tt)*) => {
        released!(@block [$($generics)*] $type, Self, $($items)*);
        released!($($rest)*);
    };
    (@block [$($name:ident $(: $first:ident $(:: $path:ident)* $(+ $bound:ident)*)?),*]
        $type:ty, $owner:tt, $($items:tt)*
    ) => {
        const _: () = {
            trait Released<'a, Parameters> {
                fn check();
            }
            impl<'a, $($name $(: $first $(:: $path)* $(+ $bound)*)?),*> Released<'a, ($($name,)*)> for $type {
                fn check() {
                    items!($owner $($items)*);
                }
            }
        };
    };
    ($($blocks:tt)+) => {
        released!(for[] $($blocks)+);
    };
}

/// The items of one block. `..` after a struct or an enum says that it may grow.
macro_rules! items {
    ($owner:tt) => {};
    ($owner:tt impl $($bound:path),+; $($rest:tt)*) => {
        {
            fn implements<T: $($bound +)+>() {}
            implements::<Self>();
        }
        items!($owner $($rest)*);
    };
    ($owner:tt const fn $name:ident($($input:ty),*) $(-> $output:ty)?; $($rest:tt)*) => {
        const {
            if false {
                let _kept = std::mem::ManuallyDrop::new($owner::$name($($crate::any::<$input>()),*));
            }
        }
        items!($owner fn $name($($input),*) $(-> $output)?; $($rest)*);
    };
    ($owner:tt fn $name:ident($($input:ty),*) $(-> $output:ty)?; $($rest:tt)*) => {
        let _: fn($($input),*) $(-> $output)? = $owner::$name;
        items!($owner $($rest)*);
    };
    ($owner:tt const $($name:ident),+: $type:ty; $($rest:tt)*) => {
        $(has_type!(const { $owner::$name }, $type);)+
        items!($owner $($rest)*);
    };
    ($owner:tt struct($($type:ty),+); $($rest:tt)*) => {
        let _: fn($($type),+) -> Self = Self;
        items!($owner $($rest)*);
    };
    ($owner:tt struct { $($field:ident: $type:ty),+ } .. $($rest:tt)*) => {
        $(has_type!($crate::any::<Self>().$field, $type);)+
        items!($owner $($rest)*);
    };
    ($owner:tt struct { $($field:ident: $type:ty),+ } $($rest:tt)*) => {
        let Self { $($field: _),+ } = Self { $($field: $crate::any()),+ };
        items!($owner struct { $($field: $type),+ } .. $($rest)*);
    };
    (
        $owner:tt enum { $($name:ident $(($($tuple:tt)+))? $({ $($fields:tt)+ })? $(= $code:literal)?),+ } ..
        $($rest:tt)*
    ) => {
        $(variant!($name $(($($tuple)+))? $({ $($fields)+ })? $(= $code)?);)+
        items!($owner $($rest)*);
    };
    (
        $owner:tt enum { $($name:ident $(($($tuple:tt)+))? $({ $($fields:tt)+ })? $(= $code:literal)?),+ }
        $($rest:tt)*
    ) => {
        match $crate::any::<Self>() {
            $(Self::$name { .. } => {})+
        }
        $(variant!($name $(($($tuple)+))? $({ $($fields)+ })? $(= $code)?);)+
        items!($owner $($rest)*);
    };
}

macro_rules! variant {
    ($name:ident) => {
        let _: Self = Self::$name;
    };
    ($name:ident = $code:literal) => {
        let _: [(); $code] = [(); Self::$name as usize];
    };
    ($name:ident($($type:ty),+)) => {
        let _: fn($($type),+) -> Self = Self::$name;
    };
    ($name:ident { $($field:ident: $type:ty),+ }) => {
        if let Self::$name { $($field),+ } = (Self::$name { $($field: $crate::any()),+ }) {
            $(has_type!($field, $type);)+
        }
    };
}

/// In two steps, so that no coercion can hide a change.
macro_rules! has_type {
    ($value:expr, $type:ty) => {
        let found = Some($value);
        let _: Option<$type> = found;
    };
}
