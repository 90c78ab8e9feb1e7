// Which of a run's requests are still to be done, for its session file. It keeps one byte for each.
import type { Entry } from '../../download/file-set.js'
import { optionsOf } from '../../options/texts.js'
import type { ListPlace, Requests } from './requests.js'
import type { Unfinished } from './session.js'

/** `entry`, with `onComplete` called once it is saved, with all the files that it lists. */
function watched(entry: Entry, onComplete: () => void): Entry {
  return {
    targets: (lists) => entry.targets(lists),
    start: (target) => entry.start(target),
    failed: (error) => entry.failed(error),
    ended: () => entry.ended?.(),
    async expand(targets) {
      const entries = (await entry.expand?.(targets)) ?? []
      let left = entries.length
      return entries.map((each) => watched(each, () => --left === 0 && onComplete()))
    },
    async done(result) {
      await entry.done(result)
      onComplete()
    },
  }
}

export class Remaining {
  readonly #isComplete: Uint8Array

  constructor(
    private readonly requests: Requests,
    private readonly place: ListPlace,
  ) {
    this.#isComplete = new Uint8Array(requests.count)
  }

  /** `entry` is that of the request at `index`. */
  watch(entry: Entry, index: number): Entry {
    return watched(entry, () => (this.#isComplete[index] = 1))
  }

  *list(gidAt?: (index: number) => string): Generator<Unfinished> {
    let next = 0
    for (const { inputs, flags } of this.requests) {
      const index = next++
      if (this.#isComplete[index]) continue
      const options = optionsOf({ ...flags, dryRun: undefined }, this.place)
      yield { uris: inputs, options: { gid: gidAt?.(index) ?? '', ...options } }
    }
  }
}
