// V8 lets garbage pile up in a long download, and gains nothing by it. It doubles its young generation whenever enough
// has outlived a collection, however long that took, and lets a small old generation grow threefold before the first.
// Work that needs that much gets there in its first seconds.
import { MiB } from '../util/units.js'

const ENOUGH_YOUNG_BYTES = 8 * MiB
/**
 * An old generation of up to this is collected in milliseconds, so that is done once it has used this share of its room.
 * A node with peers has a larger one, and collecting that early slows a fleet.
 */
const SMALL_OLD_BYTES = 16 * MiB
const EARLY_PERCENT = 30
/** The first look comes after the code cache is saved, since V8 ties that to its flags. */
const LOOK_MS = 3500
/** The last that is known to have the flags. V8 prints an error for one that it lacks. */
const LAST_KNOWN_V8 = 13

export function holdHeap(): void {
  if (Number.parseInt(process.versions.v8) > LAST_KNOWN_V8) return
  let flags = ''
  setInterval(() => {
    const v8 = process.getBuiltinModule('node:v8')
    const spaces = v8.getHeapSpaceStatistics()
    const sizeOf = (name: string): number =>
      spaces.find((space) => space.space_name === name)?.space_size ?? 0
    // It shrinks while the process rests, and may then grow again.
    const growth = sizeOf('new_space') >= ENOUGH_YOUNG_BYTES ? 1 : 2
    const trigger = sizeOf('old_space') < SMALL_OLD_BYTES ? EARLY_PERCENT : 0
    const wanted = `--semi-space-growth-factor=${growth} --incremental-marking-hard-trigger=${trigger}`
    if (wanted !== flags) v8.setFlagsFromString(wanted)
    flags = wanted
  }, LOOK_MS).unref()
}
