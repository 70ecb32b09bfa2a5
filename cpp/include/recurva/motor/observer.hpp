// Speed and rotor angle of a permanent-magnet synchronous motor, from its voltages and currents.
#pragma once

// Headers that were exported with equations of their own rely on these three.
#include "../extended_kalman_filter.hpp"
#include "../state_space_lms.hpp"
#include "../unscented_kalman_filter.hpp"
#include "detail/supervisor.hpp"

namespace recurva::motor {

/// Call `step(voltage, current)` once a period, then read `estimate()`.
template <Method method = Method::ekf, class Scalar = double>
class SensorlessObserver : public detail::Supervisor<Scalar, method> {
 public:
  /// Check `status()`.
  explicit SensorlessObserver(const Settings& settings) : SensorlessObserver::Supervisor(settings) {}
};

/// The same observer, for headers that pass it the motor's equations. The settings alone determine those.
template <class Equations, Method method = Method::ekf, class Scalar = double>
class Observer : public SensorlessObserver<method, Scalar> {
 public:
  Observer(const Equations&, const Settings& settings) : Observer::SensorlessObserver(settings) {}
};

}  // namespace recurva::motor
