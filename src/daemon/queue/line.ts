import type { Job } from './job.js'

/** Downloads sorted by their records' `order`. While one is in a line, its order may not pass a neighbour's. */
export class Line {
  readonly #jobs: Job[] = []

  get jobs(): readonly Job[] {
    return this.#jobs
  }

  /** It goes after those of the same order. */
  add(job: Job): void {
    const { order } = job.record
    const index = this.#countWhile((other) => other <= order)
    this.#jobs.splice(index, 0, job)
  }

  delete(job: Job): void {
    const index = this.indexOf(job)
    if (index >= 0) this.#jobs.splice(index, 1)
  }

  indexOf(job: Job): number {
    const { order } = job.record
    const first = this.#countWhile((other) => other < order)
    return this.#jobs.indexOf(job, first)
  }

  /** Gives `jobs`, which are in no line, orders that put them at `position`. Returns the others that had to make room. */
  makeRoom(jobs: readonly Job[], position: number): readonly Job[] {
    const index = Math.min(position, this.#jobs.length)
    const span = jobs.length + 1
    const high = this.#jobs[index]?.record.order
    const low = this.#jobs[index - 1]?.record.order ?? (high ?? span) - span
    const step = high === undefined ? 1 : (high - low) / span
    if (high === undefined || step > 1e-6) {
      number(jobs, low, step)
      return []
    }
    // Halving one gap again and again uses up a float's digits. The shorter side moves.
    if (index < this.#jobs.length / 2) {
      const before = this.#jobs.slice(0, index)
      number([...before, ...jobs], high - index - span, 1)
      return before
    }
    const after = this.#jobs.slice(index)
    number([...jobs, ...after], low, 1)
    return after
  }

  /** How many at the front have an order that passes the test. */
  #countWhile(passes: (order: number) => boolean): number {
    let [low, high] = [0, this.#jobs.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (passes(this.#jobs[middle]?.record.order ?? Infinity)) low = middle + 1
      else high = middle
    }
    return low
  }
}

function number(jobs: readonly Job[], after: number, step: number): void {
  for (const [offset, job] of jobs.entries()) job.record.order = after + step * (offset + 1)
}
