"""The package as pip installs it, and its agreement with the installed library."""

import ctypes
import importlib.metadata
import os
import pathlib
import shlex

from support import Case

import libcluster
from libcluster import _native

COMPILER = shlex.split(os.environ.get("CC", "cc"))

# Each type that ctypes is told of is a pattern, which the header's type must match.
PATTERNS = """
#include <cluster/cluster.h>

struct Handle;
struct Text;
template <class> struct To;
template <int size, bool is_signed> struct Number;
template <class Result, class... Arguments> struct Function;
template <class Result> struct Handler;

template <class Pattern, class T> constexpr bool is = false;
template <class T> constexpr bool is<T, T> = true;
template <class T> constexpr bool is<Handle, T *> = true;
template <class T> constexpr bool is<Text, T *> = is<char, T> || is<const char, T>;
template <class P, class T> constexpr bool is<To<P>, T *> = is<P, T>;
template <class P, class T> constexpr bool is<To<P>, const T *> = is<P, T>;
template <class P, class T> constexpr bool is<To<P>, T (*)()> = false;
template <int size, bool is_signed, class T> requires requires { T(1) % 2; }
constexpr bool is<Number<size, is_signed>, T> = sizeof(T) == size && (__is_enum(T) || SIGN);
template <class P, class R, class T, class... Rest>
constexpr bool is<Handler<P>, R (*)(T *, Rest...)> = is<P, R>;
template <class P, class... Ps, class R, class... Ts> requires(sizeof...(Ps) == sizeof...(Ts))
constexpr bool is<Function<P, Ps...>, R(Ts...)> = is<P, R> && (is<Ps, Ts> && ...);
""".replace("SIGN", "(T(-1) < T(1)) == is_signed")


def pattern(kind):
    simple = {None: "void", ctypes.c_void_p: "Handle", ctypes.c_char_p: "Text",
              ctypes.c_bool: "bool"}
    if kind in simple:
        return simple[kind]
    if issubclass(kind, ctypes.Structure):
        return kind.__name__
    if issubclass(kind, ctypes._Pointer):
        return f"To<{pattern(kind._type_)}>"
    if issubclass(kind, ctypes._CFuncPtr):
        assert kind._argtypes_ == (ctypes.c_void_p,)
        return f"Handler<{pattern(kind._restype_)}>"
    return f"Number<{ctypes.sizeof(kind)}, {str(kind(-1).value < 0).lower()}>"


def prototype(name, *kinds):
    return f"is<Function<{', '.join(map(pattern, kinds))}>, decltype({name})>"


def claims():
    for name, value in vars(_native).items():
        if name.startswith("CLUSTER_"):
            yield f"{name} == {value}u"
        elif isinstance(value, ctypes._CFuncPtr):
            yield prototype(value.__name__, value.restype, *value.argtypes)
        elif name.startswith("cluster_"):
            yield f"sizeof({name}) == {ctypes.sizeof(value)}"
            for field, kind in value._fields_:
                yield f"offsetof({name}, {field}) == {getattr(value, field).offset}"
                yield f"is<{pattern(kind)}, decltype({name}::{field})>"


class Package(Case):
    def test_the_declarations_match_the_headers(self):
        handle, size = ctypes.c_void_p, ctypes.c_size_t
        wrong = [prototype("cluster_call_wait", ctypes.c_int, handle, *rest)
                 for rest in ([], [ctypes.c_uint32], [ctypes.c_int64], [handle], [size, size])]
        lines = [*claims(), *(f"!{claim}" for claim in wrong)]
        self.assertGreater(len(lines), 130)
        (self.folder / "claims.cc").write_text(
            PATTERNS + "".join(f"static_assert({line});\n" for line in lines))
        self.output_of("c++", "-std=c++20", "-fsyntax-only", "-I", os.environ["INCLUDE_FOLDER"],
                       "claims.cc")

    def test_pip_installed_it_with_its_types_for_the_installed_library(self):
        package = importlib.metadata.distribution("libcluster")
        self.assertEqual(package.locate_file("libcluster/__init__.py"),
                         pathlib.Path(libcluster.__file__))
        self.assertIn("libcluster/py.typed", map(str, package.files))
        self.assertEqual({package.version, _native.version().decode()}, {libcluster.__version__})
        with open("/proc/self/maps") as maps:
            self.assertIn(os.environ["LD_LIBRARY_PATH"] + "/libcluster.so.1", maps.read())

    def test_a_library_that_is_broken_or_too_old_is_named_with_the_remedy(self):
        def version(number):
            return f'const char *cluster_version(void) {{ return "{number}"; }}'

        self.env["LD_LIBRARY_PATH"] = str(self.folder)
        for source, problem in [(None, "cannot load the C library"),
                                (version("0.9.0"), "too old: it is version 0.9.0"),
                                (version("1.0.0"), "too old: .* cluster_strerror")]:
            (self.folder / "libcluster.so.1").write_text("")
            if source:
                (self.folder / "old.c").write_text(source)
                self.output_of(*COMPILER, "-shared", "-fPIC", "-o", "libcluster.so.1", "old.c")
            self.assertRegex(self.run_program(*self.script("import libcluster")).stderr,
                             f"ImportError: .*{problem}.*install libcluster 1.0.0 or later")
