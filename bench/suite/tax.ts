export const gross = (net: number, percent: number): number => net + (net * percent) / 100
