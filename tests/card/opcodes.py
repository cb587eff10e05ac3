"""The C function for each PTX opcode. machine.c defines the macros and helpers that they use.

In an expression, A, B, C and E are the operands' bits, a, b and c their values, and N their width.
"""

import re

_TYPE = re.compile(r"[bsuf](8|16|32|64)|pred")
_COMPARE = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_COMPARE |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
# These hold if either side is not a number, so each is given by its opposite.
_UNORDERED = {"equ": "a<b||a>b", "neu": "a==b", "ltu": "a>=b", "leu": "a>b", "gtu": "a<=b"}
_UNORDERED |= {"geu": "a<b", "nan": "a==a&&b==b", "num": "a!=a||b!=b"}
_INTEGER = {
    "mov": "A",
    "add": "A+B",
    "sub": "A-B",
    "neg": "-A",
    "abs": "a<0?-A:A",
    "and": "A&B",
    "or": "A|B",
    "xor": "A^B",
    "not": "~A",
    "min": "a<b?a:b",
    "max": "a>b?a:b",
    "div": "b&&~(s64)b?a/b:b?-A:~0ull",
    "rem": "b&&~(s64)b?a%b:0",
    "selp": "C?A:B",
    "shl": "B>=N?0:A<<B",
    "shr": "B>=N?(a<0?~0ull:0):(u64)(a>>B)",
    "mul.lo": "A*B",
    "mad.lo": "A*B+C",
    "mul.wide": "(u64)a*(u64)b",
    "mad.wide": "(u64)a*(u64)b+C",
    "mul.hi": "(unsigned __int128)a*b>>N",
    "mad.hi": "((unsigned __int128)a*b>>N)+C",
    "popc": "__builtin_popcountll(A)",
    "clz": "A?__builtin_clzll(A)-64+N:N",
    "bfe": "field(A,B&255,C&255,N,SIGNED)",
    "bfi": "(C&255)>=N?B:B&~(low(E&255)<<(C&255))|(A&low(E&255))<<(C&255)",
    "prmt": "permute(B<<32|A,C)",
    "shf.l.wrap": "(B<<32|A)<<(C&31)>>32",
    "shf.r.wrap": "(B<<32|A)>>(C&31)",
    "shf.l.clamp": "(B<<32|A)<<(C>32?32:C)>>32",
    "shf.r.clamp": "(B<<32|A)>>(C>32?32:C)",
    # A `mov` to or from a pair of registers becomes these.
    "pack": "A|B<<N/2",
    "lower": "A&low(N/2)",
    "upper": "A>>N/2",
}
_FLOAT = {
    "add": "a+b",
    "sub": "a-b",
    "mul": "a*b",
    "div": "a/b",
    "neg": "-a",
    "abs": "fabs(a)",
    "min": "fmin(a,b)",
    "max": "fmax(a,b)",
    "fma": "N==32?fmaf(a,b,c):fma(a,b,c)",
}
_MERGE = {"add": "a+b", "min": "a<b?a:b", "max": "a>b?a:b", "exch": "b", "cas": "a==b?c:a"}
_MERGE |= {"and": "a&b", "or": "a|b", "xor": "a^b"}
_ROUND = {"rzi": "trunc", "rmi": "floor", "rpi": "ceil", "rni": "rint"}
_PARTNER = {"idx": "first|(b&~part)", "bfly": "me^b", "up": "me-b", "down": "me+b"}


def _bits(kind):
    return 1 if kind == "pred" else int(kind[1:])


def c_type(kind):
    return "u8" if kind == "pred" else kind.replace("b", "u")


def _read(kind, value):
    return f"as_{kind}({value})" if kind[0] == "f" else f"({c_type(kind)})({value})"


def _write(kind, value):
    return f"of_{kind}({value})" if kind[0] == "f" else f"(u64)({value})&low({_bits(kind)})"


def _one_of(table, words):
    (found,) = (table[word] for word in words if word in table)
    return found


def _in_each_thread(kind, value):
    return f"""
        enum {{N={_bits(kind)}, SIGNED={int(kind[0] == "s")}}};
        u64 *d=R(0), *x=R(1), *y=R(2), *z=R(3), *e=R(4);
        #pragma GCC ivdep
        EACH {{
            u64 A=x[l]&low(N), B=y[l], C=z[l], E=e[l];
            {c_type(kind)} a={_read(kind, "A")}, b={_read(kind, "B")}, c={_read(kind, "C")};
            SET(d, {value});
        }}"""


def _memory(name, words, kind, width):
    count = 4 if "v4" in words else 2 if "v2" in words else 1
    space = "shared" if any(word.startswith("shared") for word in words) else "global"
    place = f"in_{space}(R(0)[l]+(s64)in->offset, {count * _bits(kind) // 8})"
    if space == "global" and not (name == "ld" and "volatile" in words):
        place = f"{'as_seen' if name == 'ld' else 'written'}({place}, {count * _bits(kind) // 8})"
    raw = c_type(kind).replace("f", "u")
    each = f"for (int i=0; i<{count}; i++)"
    if name == "ld":
        body = f"{raw} *p={place}; {each} R(1+i)[l]=(u64)p[i]&low({width});"
    elif name == "st":
        body = f"{raw} *p={place}; {each} p[i]=R(1+i)[l];"
    else:
        body = f"""
            {c_type(kind)} *p={place}, a=*p;
            {c_type(kind)} b={_read(kind, "R(2)[l]")}, c={_read(kind, "R(3)[l]")};
            *p={_one_of(_MERGE, words)};
            R(1)[l]={_write(kind, "a")};"""
    counting = "count_sectors(R(0), in->offset);" if space == "global" else ""
    return f"{counting} EACH if (on[l]) {{ {body} }}"


def _across_threads(name, words, kind):
    if name == "shfl":
        value = f"""
            int me=l&31, b=R(2)[l]&31, part=R(3)[l]>>8&31;
            int first=me&part, last=first|(R(3)[l]&31&~part), j={_one_of(_PARTNER, words)};
            out[l]=R(1)[(l&~31)+(j{">=" if "up" in words else "<="}last?j:me)];"""
    else:
        value = f"""
            if (l&31) {{ out[l]=out[l-1]; continue; }}
            {c_type(kind)} a=R(1)[l];
            for (int j=1; j<32; j++) {{ {c_type(kind)} b=R(1)[l+j]; a={_one_of(_MERGE, words)}; }}
            out[l]=(u32)a;"""
    return f"""
        static u64 out[MOST];
        whole_warps();
        EACH {{ {value} }}
        u64 *d=R(0);
        EACH SET(d, out[l]);"""


def _body(opcode, width):
    name, *words = opcode.split(".")
    if name in ("bar", "barrier", "membar", "fence"):
        return ""
    kinds = [word for word in words if _TYPE.fullmatch(word)]
    kind = kinds[-1]
    if name in ("ld", "st", "atom"):
        return _memory(name, words, kind, width)
    if name in ("shfl", "redux"):
        return _across_threads(name, words, kind)
    if name == "setp":
        test = words[0]
        value = f"a{_COMPARE[test]}b" if test in _COMPARE else f"!({_UNORDERED[test]})"
    elif name == "cvt":
        rounded = f"{_one_of(_ROUND, words)}(a)" if _ROUND.keys() & words else "a"
        whole = f"(u64)({c_type(kinds[0])}){rounded}&low({width})"
        value = _write(kinds[0], rounded) if kinds[0][0] == "f" else whole
    elif kind[0] == "f" and name not in ("mov", "selp"):
        value = _write(kind, _FLOAT[name])
    else:
        rule = _INTEGER[".".join([name, *(word for word in words if word not in kinds)])]
        value = f"(u64)({rule})&low({width})"
    return _in_each_thread(kind, value)


def source(functions):
    """From {(opcode, the bits of the register that it writes): its number}."""
    parts = []
    for (opcode, width), number in functions.items():
        try:
            body = _body(opcode, width)
        except (KeyError, ValueError, IndexError):
            raise NotImplementedError(f"tests/card/opcodes.py has no rule for {opcode}") from None
        parts.append(f"static void op{number}(const Instruction *in) {{\n{body}\n}}")
    table = ",".join(f"op{number}" for number in functions.values())
    return "\n".join(parts) + f"\nvoid (*const OPS[])(const Instruction *) = {{{table}}};\n"
