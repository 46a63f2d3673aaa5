format: 1
willingness_to_pay: 20000
discount: {cost: 0, effect: 0}
population: {size: 50}
time: {horizon: 10 years}
strategies: {usual: {}}
parameters: {price: 100}
model: {python: by_event.py}
