/** The first item of a list that cannot be empty. */
export function first<T>(items: readonly T[]): T {
  const [item] = items
  if (item === undefined) throw new RangeError('a list that must hold an item is empty')
  return item
}
