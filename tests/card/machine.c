// Runs a kernel for all threads of a block in lockstep, one block after another. Or interleaved:
// blocks then take turns at random after any access to memory, and plain loads may be stale.
// opcodes.py appends a function for each opcode, and the table OPS.
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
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
static u8 *shared;
static Report *report;

// While interleaved, for each tensor: its bytes at the launch, and who has written each.
enum { AT_ONCE = 48, MOST_TENSORS = 64, SEVERAL = 255 };
static u8 *at_launch[MOST_TENSORS], *writers[MOST_TENSORS];
static int interleaved, writer, has_accessed;

typedef struct {
    u64 *registers, active[MOST];
    u8 *shared;
    s32 waits[MOST];
    int pc, next, number;
} Block;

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

static u64 random_below(u64 bound) {
    static u64 state = 88172645463325252ull;
    state ^= state << 13, state ^= state >> 7, state ^= state << 17;
    return (state >> 11) % bound;
}

static int tensor_of(void *place) {
    for (int i = 0; i < range_count; i++)
        if ((u64)place >= ranges[2 * i] && (u64)place < ranges[2 * i + 1]) return i;
    return -1;
}

static __attribute__((noinline)) void *written(void *place, int size) {
    int i = interleaved ? tensor_of(place) : -1;
    for (int k = 0; k < size && i >= 0; k++) {
        u8 *who = writers[i] + ((u64)place - ranges[2 * i]) + k;
        *who = *who == 0 || *who == writer ? writer : SEVERAL;
    }
    return place;
}

// A card's first cache may miss what another block has written since the launch.
static __attribute__((noinline)) void *as_seen(void *place, int size) {
    int i = interleaved ? tensor_of(place) : -1, by_another = 0;
    if (i < 0) return place;
    u64 offset = (u64)place - ranges[2 * i];
    for (int k = 0; k < size; k++) {
        if (writers[i][offset + k] == SEVERAL || writers[i][offset + k] == writer) return place;
        by_another |= writers[i][offset + k];
    }
    return by_another && random_below(4) ? at_launch[i] + offset : place;
}

static void *in_shared(u32 address, int size) {
    if (address % size) return fault(MISALIGNED);
    return address + size <= (u64)shared_size ? shared + address : fault(OUTSIDE);
}

// A warp moves memory in sectors of 32 bytes.
static __attribute__((noinline)) void count_sectors(const u64 *address, s64 offset) {
    u64 seen[MOST];
    int count = 0;
    has_accessed = 1;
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
// Returns at the block's end, or after so many accesses to memory.
static void run_block(const Instruction *code, Block *block, s64 accesses) {
    s32 *waits = block->waits;
    u64 *active = block->active;
    int pc = block->pc, next = block->next;
    registers = block->registers, shared = block->shared, writer = block->number % 254 + 1;
    while (pc < DONE && accesses > 0) {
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
            accesses -= has_accessed, has_accessed = 0;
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
    block->pc = pc, block->next = next;
}

// The first three registers hold the block's place in the grid.
static void start_block(Block *block, int number, s64 place, const s64 *grid) {
    EACH {
        block->registers[l] = place % grid[0];
        block->registers[MOST + l] = place / grid[0] % grid[1];
        block->registers[2 * MOST + l] = place / grid[0] / grid[1];
        block->active[l] = ~0ull;
    }
    memset(block->shared, 0xA5, shared_size);
    block->pc = 0, block->next = DONE, block->number = number;
}

void launch(const Instruction *code, u64 *file, const s64 *places, const s64 *grid, u64 *spans,
            int span_count, int shared_bytes, int slots, int is_interleaved, Report *out) {
    ranges = spans, range_count = span_count, shared_size = shared_bytes, report = out;
    interleaved = is_interleaved;
    for (int i = 0; i < range_count * interleaved; i++) {
        u64 size = ranges[2 * i + 1] - ranges[2 * i];
        at_launch[i] = memcpy(malloc(size + 1), (void *)ranges[2 * i], size);
        writers[i] = calloc(size + 1, 1);
    }
    s64 total = grid[0] * grid[1] * grid[2], started = 0;
    int count = !interleaved ? 1 : total < AT_ONCE ? total : AT_ONCE;
    Block blocks[AT_ONCE], *running[AT_ONCE];
    for (int i = 0; i < count; i++) {
        running[i] = blocks + i;
        blocks[i].registers = interleaved ? memcpy(malloc(8 * MOST * slots), file, 8 * MOST * slots) : file;
        blocks[i].shared = malloc(shared_bytes + 1), blocks[i].pc = DONE;
    }
    for (int left = count; left && !out->fault;) {
        int i = random_below(left);
        if (running[i]->pc < DONE) {
            run_block(code, running[i], interleaved ? 1 + random_below(random_below(8) ? 3 : 200) : INT64_MAX);
        } else if (started < total) {
            start_block(running[i], started, places[started], grid), started++;
        } else {
            running[i] = running[--left];
        }
    }
    for (int i = 0; i < count; i++) free(blocks[i].shared), free(interleaved ? blocks[i].registers : 0);
    for (int i = 0; i < range_count * interleaved; i++) free(at_launch[i]), free(writers[i]);
}
