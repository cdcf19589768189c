await new Promise((resolve) => setTimeout(resolve, 200))

export const rate = 21
export const loadQuote = () => import('./quote')
