// Stages for it-pipe, by which many files go through the same steps in bounded memory.
import drain from 'it-drain'
import map from 'it-map'
import parallel from 'it-parallel'

type Items<T> = Iterable<T> | AsyncIterable<T>

/** Ends early once `signal` aborts, so the work that has begun is still waited for. */
export function* untilAborted<T>(items: Iterable<T>, signal: AbortSignal): Generator<T> {
  for (const item of items) {
    if (signal.aborted) return
    yield item
  }
}

/** Works on up to `width` items at once, and gives the results in the items' order. */
export const working =
  <In, Out>(width: number, work: (item: In) => Promise<Out>) =>
  (items: Items<In>): AsyncIterable<Out> =>
    parallel(
      map(items, (item) => () => work(item)),
      { concurrency: width, ordered: true },
    )

/** The last stage. It takes one item at a time. */
export const taking =
  <T>(take: (item: T) => Promise<void> | void) =>
  (items: AsyncIterable<T>): Promise<void> =>
    drain(map(items, take))
