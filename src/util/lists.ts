/** The item at an index that must be in the list; a negative one counts from the end. */
export function itemAt<T>(list: readonly T[], index: number): T {
  const item = list.at(index)
  if (item === undefined) throw new RangeError(`a list of ${list.length} has no item ${index}`)
  return item
}

/** Pairs the items of `list` with those of `others`, which is no shorter. */
export const zip = <A, B>(list: readonly A[], others: readonly B[]): [A, B][] =>
  list.map((item, index) => [item, itemAt(others, index)])

/** Of a list that cannot be empty. */
export const first = <T>(list: readonly T[]): T => itemAt(list, 0)
