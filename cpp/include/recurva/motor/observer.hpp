// Speed and rotor angle of a permanent-magnet synchronous motor, from its voltages and currents.
#pragma once

#include "detail/first_release/observer.hpp"
#include "detail/supervisor.hpp"

namespace recurva::motor {

/// Call `step(voltage, current)` once a period, then read `estimate()`.
template <Method method = Method::ekf, class Scalar = double>
class SensorlessObserver : public detail::Supervisor<Scalar, method> {
 public:
  /// Check `status()`.
  explicit SensorlessObserver(const Settings& settings) : SensorlessObserver::Supervisor(settings) {}
};

/// For headers that release 0.1 exported, which bring their own equations. It knows nothing of dead time, and
/// its `locked` says only that the search has ended: export again to get a SensorlessObserver.
template <class Equations, Method method = Method::ekf, class Scalar = double>
class Observer : public detail::first_release::Supervisor<
                     Scalar, detail::first_release::CompiledFilter<Equations, method, Scalar>> {
 public:
  Observer(const Equations& equations, const Settings& settings)
      : Observer::Supervisor(detail::first_release::CompiledFilter<Equations, method, Scalar>(equations),
                             settings) {}
};

}  // namespace recurva::motor
