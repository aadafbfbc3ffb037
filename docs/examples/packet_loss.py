"""Ten on-off sources share a link with a finite buffer. What fraction of their packets is lost?"""

import rarerust as rr

m = rr.Model("link")
size, peak, capacity = m.parameter("size", 40), m.parameter("peak", 1), m.parameter("capacity", 6)
active, queue = m.variable("active", high=10), m.variable("queue", high=size)

m.transition("wake", rate=0.2 * (10 - active), jump={active: +1})
m.transition("sleep", rate=0.8 * active, jump={active: -1})
m.transition("arrive", rate=peak * active, jump={queue: +1})  # disabled when the buffer is full
m.transition("send", rate=capacity, jump={queue: -1})

# Packets come in bursts, so they find the buffer full more often than it is full.
offered = peak * active
loss = m.long_run(offered * (queue == size), per=offered, name="loss")

if __name__ == "__main__":
    exact, simulated = rr.estimate(loss), rr.estimate(loss, "restart", rel_error=0.1, seed=1)
    print(simulated)
    assert abs(simulated.value - exact.value) < 5 * simulated.std_error
