// Runs a kernel for all threads of a block in lockstep, one block after another.
// opcodes.py appends a function for each opcode, and the table OPS.
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef float f32;
typedef double f64;

// The project's programs are one warp.
enum { MOST = 32, BRANCH = -1, RETURN = -2, DONE = 1 << 30 };
enum { OUTSIDE = 1, MISALIGNED, DIVERGED };
typedef struct { s32 op, guard, negated, cost, offset, slot[7]; } Instruction;
typedef struct { u64 instructions, bytes, fault, at; } Report;

static u64 *registers;  // [slot, thread]
static u64 *ranges;     // The start and end of each tensor.
static u64 on[MOST];    // All ones for the threads that take part in an instruction.
static u64 scratch[2];  // Where a faulty access goes.
static int range_count, shared_size;
static u8 shared[1 << 18];
static Report *report;

#define R(i) (registers + (s64)in->slot[i] * MOST)
#define EACH for (int l = 0; l < MOST; l++)
#define SET(d, value) d[l] = (d[l] & ~on[l]) | ((u64)(value) & on[l])

static inline f32 as_f32(u64 x) { u32 y = x; f32 f; memcpy(&f, &y, 4); return f; }
static inline f64 as_f64(u64 x) { f64 f; memcpy(&f, &x, 8); return f; }
static inline u64 of_f32(f32 f) { u32 y; memcpy(&y, &f, 4); return y; }
static inline u64 of_f64(f64 f) { u64 y; memcpy(&y, &f, 8); return y; }
static inline u64 low(int bits) { return bits >= 64 ? ~0ull : (1ull << bits) - 1; }

static void *fault(int kind) {
    if (!report->fault) report->fault = kind;
    return scratch;
}

static __attribute__((noinline)) void *in_global(u64 address, int size) {
    if (address % size) return fault(MISALIGNED);
    for (int i = 0; i < range_count; i++)
        if (address >= ranges[2 * i] && address + size <= ranges[2 * i + 1]) return (void *)address;
    return fault(OUTSIDE);
}

static void *in_shared(u32 address, int size) {
    if (address % size) return fault(MISALIGNED);
    return address + size <= (u64)shared_size ? shared + address : fault(OUTSIDE);
}

// A warp moves memory in sectors of 32 bytes.
static __attribute__((noinline)) void count_sectors(const u64 *address, s64 offset) {
    u64 seen[MOST];
    int count = 0;
    EACH if (on[l]) {
        u64 sector = (address[l] + offset) >> 5;
        int i = count;
        while (i && seen[i - 1] != sector) i--;
        if (!i) seen[count++] = sector;
    }
    report->bytes += 32 * count;
}

static void whole_warps(void) { EACH if (on[l] != on[0]) fault(DIVERGED); }

static inline u64 permute(u64 bytes, u64 picks) {
    u64 out = 0;
    for (int i = 0; i < 4; i++) {
        int pick = picks >> 4 * i & 15;
        u64 byte = bytes >> 8 * (pick & 7) & 255;
        out |= (pick & 8 ? (byte >> 7) * 255 : byte) << 8 * i;
    }
    return out;
}

static inline u64 field(u64 a, int at, int length, int bits, int is_signed) {
    if (!length) return 0;
    int top = at + length < bits ? at + length - 1 : bits - 1;
    int kept = at > top ? 0 : top - at + 1;
    u64 out = kept ? a >> at & low(kept) : 0;
    return is_signed && a >> top & 1 ? out | ~low(kept) : out;
}

extern void (*const OPS[])(const Instruction *);

// Threads that part at a branch wait where they are; those at the lowest instruction go first.
static void run_block(const Instruction *code) {
    s32 waits[MOST];
    u64 active[MOST];
    int pc = 0, next = DONE;
    EACH active[l] = ~0ull;
    while (pc < DONE) {
        const Instruction *in = code + pc;
        if (in->guard < 0) {
            EACH on[l] = active[l];
        } else {
            u64 *guard = registers + (s64)in->guard * MOST;
            EACH on[l] = active[l] & -(guard[l] ^ in->negated);
        }
        report->instructions += in->cost;
        if (in->op >= 0) {
            OPS[in->op](in);
            report->at = pc;
            if (report->fault) return;
            if (++pc != next) continue;
            EACH if (active[l]) waits[l] = pc;
        } else {
            int target = in->op == RETURN ? DONE : in->offset;
            EACH if (active[l]) waits[l] = on[l] ? target : pc + 1;
        }
        pc = next = DONE;
        EACH if (waits[l] < pc) pc = waits[l];
        EACH {
            active[l] = -(u64)(waits[l] == pc);
            if (waits[l] > pc && waits[l] < next) next = waits[l];
        }
    }
}

// The first three registers hold the block's place in the grid.
void launch(const Instruction *code, u64 *file, const s64 *blocks, const s64 *grid, u64 *spans,
            int span_count, int shared_bytes, Report *out) {
    registers = file;
    ranges = spans;
    range_count = span_count;
    shared_size = shared_bytes;
    report = out;
    for (s64 i = 0; i < grid[0] * grid[1] * grid[2] && !out->fault; i++) {
        EACH {
            file[l] = blocks[i] % grid[0];
            file[MOST + l] = blocks[i] / grid[0] % grid[1];
            file[2 * MOST + l] = blocks[i] / grid[0] / grid[1];
        }
        memset(shared, 0xA5, shared_bytes);
        run_block(code);
    }
}
