const SECONDS = 120

/** The last two minutes of speeds, so that a page has a plot as soon as it opens. */
export function recordSpeeds(read: () => { speed: number; uploadSpeed: number }): {
  readonly samples: readonly (readonly [number, number])[]
  stop(): void
} {
  const samples: [number, number][] = []
  const timer = setInterval(() => {
    const { speed, uploadSpeed } = read()
    if (samples.push([Math.round(speed), Math.round(uploadSpeed)]) > SECONDS) samples.shift()
  }, 1000)
  return { samples, stop: () => clearInterval(timer) }
}
