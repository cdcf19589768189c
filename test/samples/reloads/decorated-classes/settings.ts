export const url = 'real'
