// Keyboard travel in a long list: Tab stops at one row only, and the arrows move between rows.

const CONTROLS = 'a, button, input'
const PAGE_STEP = 10

export interface Rows {
  /** Call it after the rows have changed. */
  update(): void
  /** Focuses the row where the user last was, or the one that took its place. False if there is none. */
  focus(): boolean
}

/** `main` selects the control of a row that takes the focus. */
export function arrowRows(
  list: HTMLElement,
  main: string,
  onMove?: (from: Element, to: Element, event: KeyboardEvent) => void,
): Rows {
  let current: Element | undefined
  let index = 0

  function update(): void {
    const rows = [...list.children]
    if (current?.parentElement !== list) current = rows[Math.min(index, rows.length - 1)]
    index = current ? rows.indexOf(current) : 0
    for (const control of list.querySelectorAll<HTMLElement>(CONTROLS)) {
      const wanted = current?.contains(control) ? 0 : -1
      if (control.tabIndex !== wanted) control.tabIndex = wanted
    }
  }

  list.addEventListener('focusin', ({ target }) => {
    current = (target as Element).closest('li') ?? undefined
    update()
  })
  list.addEventListener('keydown', (event) => {
    const steps: Record<string, number> = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: PAGE_STEP,
      PageUp: -PAGE_STEP,
      End: Infinity,
      Home: -Infinity,
    }
    const step = steps[event.key]
    const from = current
    if (step === undefined || !from) return
    event.preventDefault()
    const to = list.children[Math.max(0, Math.min(index + step, list.children.length - 1))]
    to?.querySelector<HTMLElement>(main)?.focus()
    if (to) onMove?.(from, to, event)
  })

  return {
    update,
    focus() {
      const control = current?.querySelector<HTMLElement>(main)
      control?.focus()
      return Boolean(control)
    },
  }
}
