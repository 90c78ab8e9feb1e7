// undici's parser is one very long function of WebAssembly. After a few replies V8 sets out to optimize it, which takes
// 170 ms of processor time and 30 MB, and the process cannot end before that does. It gains nothing on a few headers.

/** V8's flags that are on by default, and would have it optimize a module or compile it later, under other flags. */
const FLAGS = ['wasm-dynamic-tiering', 'wasm-tier-up', 'wasm-lazy-compilation']

let hasStarted = false

/** Runs `start`, which loads the parser the first time. A module keeps to the flags that it was loaded with. */
export function startParser(start: () => void): void {
  if (hasStarted) return start()
  hasStarted = true
  const { setFlagsFromString } = process.getBuiltinModule('node:v8')
  for (const flag of FLAGS) setFlagsFromString(`--no-${flag}`)
  try {
    start()
  } finally {
    for (const flag of FLAGS) setFlagsFromString(`--${flag}`)
  }
}
