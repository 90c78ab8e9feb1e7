// The part of a kernel's memory that its caller copies input into.

/** Small enough to stay in the processor's cache between the copy and the hashing. */
export const WINDOW_BYTES: usize = 64 * 1024

/** Spare lanes and padding may touch this much past the input. */
const SLACK: usize = 4096

// Above the static data, so that it adds nothing to the size of the .wasm file.
export const WINDOW: usize = (__heap_base + 63) & ~63
memory.grow(<i32>((WINDOW + WINDOW_BYTES + SLACK + 0xffff) >> 16) - memory.size())
