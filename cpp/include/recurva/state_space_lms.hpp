// State-space least mean squares: predict with the model, then x = x + mu G H' e. It keeps no covariance.
#pragma once

#include "continuous_linear_model.hpp"
#include "detail/estimator.hpp"
#include "detail/lms_recursion.hpp"
#include "model.hpp"

namespace recurva {

struct LmsSettings {
  double mu = 0;              ///< step size; must be set
  bool normalized = false;    ///< SSNLMS: H' e becomes H' inverse(gamma I + H H') e
  double rho = 0;             ///< SSZA-LMS: each update also moves every state this far towards zero
  double gamma = 0;           ///< in the units of H H'; keeps a normalised step small where H is
  bool update_first = false;  ///< skips the first prediction
};

template <class Model>
class StateSpaceLMS : public detail::Estimator<detail::LmsRecursion<Model>> {
 public:
  template <class X>
  StateSpaceLMS(const Model& model, const X& x0, const LmsSettings& settings)
      : StateSpaceLMS::Estimator(model, settings) {
    static_cast<void>(reset(x0));  // kept in status()
  }

  template <class X>
  Status reset(const X& x0) {
    return this->start(x0);
  }

  /// The gain matrix, at first the identity. It may be changed between steps.
  auto G() const { return this->recursion_.G.eigen(); }
  template <class Matrix>
  Status set_G(const Matrix& G) {
    return detail::assign(this->recursion_.G, G) ? Status::ok : Status::bad_settings;
  }
};

}  // namespace recurva
