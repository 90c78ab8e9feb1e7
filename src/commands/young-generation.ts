// V8 doubles its young generation whenever enough has outlived a collection, however long that took. A long download
// would so come to 32 MiB or more, and gain nothing by it. Work that needs that much gets there in its first seconds.
import { MiB } from '../util/units.js'

const ENOUGH_BYTES = 8 * MiB
/** The first look comes after the code cache is saved, since V8 ties that to its flags. */
const LOOK_MS = 3500
/** The last that is known to have the flag. V8 prints an error for one that it lacks. */
const LAST_KNOWN_V8 = 13

export function holdYoungGeneration(): void {
  if (Number.parseInt(process.versions.v8) > LAST_KNOWN_V8) return
  let isHeld = false
  setInterval(() => {
    const v8 = process.getBuiltinModule('node:v8')
    const young = v8.getHeapSpaceStatistics().find(({ space_name: name }) => name === 'new_space')
    // It shrinks while the process rests, and may then grow again.
    const isEnough = (young?.space_size ?? 0) >= ENOUGH_BYTES
    if (isEnough !== isHeld) v8.setFlagsFromString(`--semi-space-growth-factor=${isEnough ? 1 : 2}`)
    isHeld = isEnough
  }, LOOK_MS).unref()
}
