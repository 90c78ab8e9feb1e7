// An algorithm that nobody named. If the file fails its hash, the guess may be at fault, and not the file.

export interface Guess {
  /** A checksum's hex digits, or a root's URN. */
  readonly digest: string
  readonly from: "the digest's length" | "the list's name"
  /** What the user gave. */
  readonly given: 'LIST' | 'HASH'
}

/** What to add to the message that a file fails `digest`. Empty if its algorithm was named. */
export function guessHint(guesses: readonly Guess[] | undefined, digest: string): string {
  const guess = guesses?.find((each) => each.digest === digest)
  if (!guess) return ''
  const other = digest.startsWith('urn:blake3:') ? 'sha-256' : digest.length === 64 ? 'blake3' : 'ALGORITHM'
  return `; the algorithm was guessed from ${guess.from}: to name another, write ${other}=${guess.given}`
}
