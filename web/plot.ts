import { speedText } from '../src/util/format.js'
import { svg } from './dom.js'

export interface Series {
  /** A class that sets the colour. */
  readonly colour: string
  /** One a step, oldest first. All series end now. */
  readonly values: readonly number[]
}

const HEIGHT = 100

/** A round top for the scale, in the binary units that label it. */
function ceilingOf(peak: number): number {
  const unit = 1024 ** Math.max(1, Math.floor(Math.log2(peak || 1) / 10))
  return unit * ([1, 2, 4, 6, 10, 20, 30, 40, 60, 100, 200, 400, 600].find((n) => n * unit >= peak) ?? 1024)
}

/** Draws speeds stacked on one another, over `steps` steps. Returns the speed at the top edge. */
export function drawPlot(parent: HTMLElement, series: readonly Series[], steps: number): number {
  const length = Math.min(steps + 1, Math.max(0, ...series.map(({ values }) => values.length)))
  let sums = Array<number>(length).fill(0)
  const bands = series.map(({ colour, values }) => {
    const below = sums
    sums = below.map((sum, index) => sum + (values[values.length - length + index] ?? 0))
    return { colour, below, above: sums }
  })
  const top = ceilingOf(Math.max(0, ...sums))
  const points = (values: number[]): string[] =>
    values.map((value, index) => `${steps + 1 - length + index},${(HEIGHT * (1 - value / top)).toFixed(1)}`)
  const shapes = bands.map(({ colour, below, above }) =>
    svg('polygon', { class: colour, points: [...points(above), ...points(below).reverse()].join(' ') }),
  )
  const attributes = {
    viewBox: `0 0 ${steps} ${HEIGHT}`,
    preserveAspectRatio: 'none',
    role: 'img',
    'aria-label': `Speed over time, now ${speedText(sums.at(-1) ?? 0)}`,
  }
  parent.replaceChildren(svg('svg', attributes, ...shapes))
  return top
}
